#!/usr/bin/env bash
# Installs the package outside the checkout, and uses it as a user would: globally by the README's command, and
# as a project's dependency from a tarball and from the last commit. With --global-only, it does only the first.
set -euo pipefail
project=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/only-node"
ln -s "$(command -v node)" "$scratch/only-node/node"

# An install ignores the lock file, so this looks at what npm chose. Its argument is the installed package's folder.
check_versions() {
  local unfit
  unfit=$(npm query --prefix "$1" ':attr(engines, [node]):not(:semver(20.19.0, :attr(engines, [node])))' | jq -r '.[].pkgid')
  [ -z "$unfit" ] || { echo "these do not run on Node 20.19:" $unfit; return 1; }
  unfit=$(npm query --prefix "$1" '[name^=@aws], [name^=@smithy]' |
    jq -r --slurpfile own "$project/package.json" '.[] | select(.version != $own[0].dependencies[.name]) | .pkgid')
  [ -z "$unfit" ] || { echo "these are not the versions that package.json names:" $unfit; return 1; }
}

# Each Git lists, clones and fetches through git-remote-bale, in both hashes, from a clear and an encrypted store.
try_helper() (
  export GITBALE_IDENTITY=$PWD/key.txt GIT_CONFIG_GLOBAL=$PWD/config
  git config --global user.name test
  git config --global user.email test@example.com
  age-keygen -o key.txt 2>/dev/null
  for git in git ${REFTABLE_GIT:-}; do
    for hash in sha1 sha256; do
      for recipient in "" "$(age-keygen -y key.txt)"; do
        rm -rf source store clone
        "$git" init -q -b main --object-format=$hash source
        for night in 1 2; do
          "$git" -C source commit -q --allow-empty -m $night
          gitbale backup -q store source ${recipient:+--recipient "$recipient"}
          [ -d clone ] || "$git" clone -q "bale::$PWD/store" clone
        done
        "$git" -C clone pull -q
        test "$("$git" ls-remote bale::store HEAD | cut -f1)" = "$("$git" -C clone rev-parse HEAD)"
        "$git" -C clone fsck --full
      done
    done
  done
)

try() {
  origin=$1
  cd "$(mktemp -d "$scratch/user-XXXXXX")"
  echo '{ "type": "module" }' >package.json
  npm install --silent --no-audit --no-fund "$origin"
  check_versions "$PWD"
  without_git=$PWD/node_modules/.bin:$scratch/only-node

  PATH=$without_git gitbale load -q -r sample.git -i node_modules/gitbale/samples/sample.bundle
  PATH=$PWD/node_modules/.bin:$PATH git -C sample.git bale dump >sample.bundle
  cat >use.ts <<'TS'
import { dump, GitbaleError, load, type LoadResult, verify } from "gitbale";

const result: LoadResult = await load(dump({ repository: "sample.git" }), { repository: "copy.git" });
// @ts-expect-error: the types are real, so an unknown option is caught.
const { objects } = await verify("sample.bundle", { colour: true });
if (objects === 0 || objects !== result.objects) throw new GitbaleError("DAMAGED", "the counts differ");
TS
  "$project/node_modules/.bin/tsc" --strict --module nodenext --target es2022 use.ts
  PATH=$without_git node use.js
  PATH=$PWD/node_modules/.bin:$PATH try_helper
  echo "installs and works: $origin"
}

# The README's command, into a private prefix. The main commands must work without Git, once the clone is gone.
try_global() {
  git clone --quiet "$project" "$scratch/clone"
  cd "$scratch/clone"
  npm install --global --install-links --prefix "$scratch/prefix" --loglevel error "git+file://$PWD"
  cd "$scratch"
  rm -rf clone
  check_versions "$scratch/prefix/lib/node_modules/gitbale"
  test -f prefix/share/man/man1/gitbale.1
  age-keygen -o key.txt 2>/dev/null
  recipient=$(age-keygen -y key.txt)
  (
    PATH=$scratch/prefix/bin:$scratch/only-node
    gitbale load -q -r sample.git -i "$project/samples/sample.bundle"
    gitbale dump -q -r sample.git | gitbale load -q -r copy.git
    gitbale dump -q -r copy.git | gitbale verify -q
    gitbale backup -q backups copy.git --recipient "$recipient" --metrics backup.prom
    git-bale drill -q backups --identity key.txt
    gitbale restore -q backups restored.git --identity key.txt
    gitbale optimize -q -r restored.git
    gitbale check -q -r restored.git
    gitbale help backup >/dev/null
  ) 2>complaints || { cat complaints; return 1; }
  # A newer Node may warn of what it has deprecated, and cron would mail that every night.
  if grep Warning complaints; then return 1; fi
  test "$(git -C restored.git show-ref)" = "$(git -C sample.git show-ref)"
  echo "installs and works: globally, on Node $(node --version)"
}

(try_global)
[ "${1:-}" != --global-only ] || exit 0
tarball=$scratch/$(cd "$project" && npm pack --silent --pack-destination "$scratch" | tail -n 1)
try "$tarball" &
first=$!
try "git+file://$project"
wait "$first"
