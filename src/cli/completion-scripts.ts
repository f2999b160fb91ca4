/**
 * The completion scripts for each shell. A script asks gitbale for candidates (see completions.ts), and completes a
 * path if there are none. yargs's own scripts are not used: its bash script completes only at the end of a line, its
 * zsh script cannot complete `--input=PATH`, and its fish script completes no paths.
 */
import { basename } from "node:path";
import { GitbaleError } from "../base/core/errors.js";
import type { Console } from "./shared/console.js";
import { DONE } from "./shared/exit-codes.js";

const BASH = `# gitbale's completion. To install it: gitbale completion bash >>~/.bashrc
_gitbale() {
  local IFS=$'\\n'
  COMPREPLY=($(gitbale --get-yargs-completions "\${COMP_WORDS[@]:0:COMP_CWORD+1}"))
}
complete -o bashdefault -o default -F _gitbale gitbale`;

const ZSH = `#compdef gitbale
# gitbale's completion. To install it, after compinit: gitbale completion zsh >>~/.zshrc
_gitbale() {
  local -a found
  found=(\${(f)"$(COMP_CWORD=$((CURRENT - 1)) gitbale --get-yargs-completions "\${words[@]}")"})
  if (( $#found )); then
    _describe gitbale found
  else
    compset -P 1 '--[^=]#='
    _files
  fi
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then
  _gitbale "$@"
else
  compdef _gitbale gitbale
fi`;

const FISH = `# gitbale's completion. To install it: gitbale completion fish >~/.config/fish/completions/gitbale.fish
function __gitbale_find
    set -l before (commandline -opc)
    set -l current (commandline -ct)
    set -lx COMP_CWORD (count $before)
    set -g __gitbale_found (gitbale --get-yargs-completions $before "$current" | string replace : \\t)
    set -q __gitbale_found[1]
end
complete -c gitbale -f -n __gitbale_find -a '$__gitbale_found'`;

export const SCRIPTS = new Map([
  ["bash", BASH],
  ["zsh", ZSH],
  ["fish", FISH],
]);

export async function run(_flags: object, [shell]: string[], console: Console): Promise<number> {
  const own = [...SCRIPTS.keys()].find((name) => basename(process.env.SHELL ?? "").includes(name));
  const script = SCRIPTS.get(shell ?? own ?? "bash");
  if (!script)
    throw new GitbaleError("USAGE", `there is no completion for '${shell}'; name bash, zsh or fish`);
  await console.print([script]);
  return DONE;
}
