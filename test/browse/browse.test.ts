import { readFileSync } from "node:fs";
import { beforeAll, describe, expect, it } from "vitest";
import { fileOf, newPath, prose } from "../support/files.js";
import { Repo } from "../support/git.js";
import { GotTree, sampleRepo } from "../support/got.js";
import { has } from "../support/programs.js";
import { TestStore } from "../support/stores.js";
import { Terminal } from "../support/terminal.js";

describe.runIf(has("tmux"))("in a terminal", () => {
  const store = new TestStore();
  let repo: Repo, bundle: string;
  const short = (name) => repo.id(name).slice(0, 10);

  beforeAll(async () => {
    repo = Repo.init();
    const old = Array.from(
      { length: 200 },
      (_, i) =>
        `commit refs/heads/main\ncommitter T <t@example.com> ${1e9 + i} +0000\ndata 8\nstep ${String(i).padStart(3, "0")}\n`,
    );
    repo.run(["fast-import", "--quiet"], old.join(""));
    repo.commit("begin", { "dir/poem": `first\n${prose(8)}second\n`, image: "\0one\n", spaces: "a b\n" });
    await store.backup(repo);
    repo.git("checkout", "-qb", "side");
    repo.commit("sideways", { side: "" });
    repo.git("checkout", "-q", "main");
    repo.git("merge", "-q", "--no-ff", "-m", "join", "side");
    repo.commit("reword", { "dir/poem": `first\n${prose(8)}2nd\n`, image: "\0two\n", spaces: "a  b\n" });
    repo.git("branch", "ancient", "HEAD~100");
    await store.backup(repo);
    bundle = fileOf(repo.bundle());
  });

  it("goes through the log and its diffs", async () => {
    const terminal = new Terminal(100, 40);
    await terminal.run(`browse --from ${bundle}`, /\[1\/39\+\] log.*\n.*\[main\] reword\n.*join\n.*begin/);
    await terminal.press("j Down k", /^\[2\//);
    await terminal.press("C-f PageDown C-b", /^\[40\//);
    await terminal.press("G", /^\[203\/203\].*step 000/s);
    await terminal.press("g / step.19[57] Enter", /^\[6\//);
    await terminal.press("n n", /^\[8\/.*No match/s);
    await terminal.press("N", /^\[6\//);
    await terminal.press("B", "sideways");
    await terminal.press("B Enter", /^\[1\/\d+\] diff.* 5 \w+\n 6.*-second\n\+2nd.*Binary files.*\+a {2}b/s);
    await terminal.press("[", /@@\n 6|first\n 6 /, / 5 \w{24}/);
    await terminal.press("] ]", / 4 \w{24}/);
    await terminal.press("w", "ignored", "spaces");
    await terminal.press("a", "+\\x00two");
    await terminal.press(">", `diff ${repo.id("HEAD^")}`);
    await terminal.press("< <", "no previous commit");
    await terminal.press(
      "BSpace j j m g Enter",
      new RegExp(`diff ${short("HEAD~2")} ${short("HEAD")}.*b/side`, "s"),
    );
    await terminal.press("?", "pick, to compare");
    await terminal.press("q q q", "exit 0");
  });

  it("goes through snapshots, refs, trees and blame", async () => {
    const terminal = new Terminal();
    await terminal.run(`browse --from ${store.path}`, /snapshots in.*\n000002-.*\n000001-/);
    await terminal.press("j Enter", /log .* in snapshot 000001.*\n.*begin/);
    await terminal.press("q k r", /refs in.*\nHEAD -> refs\/heads\/main\nrefs\/heads\/ancient\n/);
    await terminal.press("i", `${repo.id("ancient")} refs/heads/ancient`);
    await terminal.press("o G Enter", /\[ancient\] step 102/);
    await terminal.press("q g t", /tree \w+ \/\ndir\/\nimage\nside\nspaces/);
    await terminal.press("o", /image\n.*spaces\n.*side\n.*dir/);
    await terminal.press("o i Enter", `${repo.id("HEAD:dir/poem")} poem`);
    await terminal.press(
      "Enter",
      new RegExp(`01\\) ${short("HEAD~2")} .*first.*10\\) ${short("HEAD")} .*2nd`, "s"),
    );
    await terminal.press("G p", new RegExp(`blame ${short("HEAD^")}.*second`, "s"));
    await terminal.press("b", `blame ${short("HEAD~2")}`);
    await terminal.press("B B", "2nd");
    await terminal.press("Enter", `diff ${repo.id()}`);
    await terminal.press("q q BSpace", /tree \w+ \/\n.*dir\//);
    await terminal.press("Q", "exit 0");
  });

  it("takes tog's keys and counts in the log and the diff", async () => {
    const terminal = new Terminal(100, 12);
    await terminal.run(`browse -r ${repo.path}`, "reword");
    await terminal.press("1 2 > . ,", /^\[13\//);
    await terminal.press("2 f b d u", /^\[23\//);
    await terminal.press("5 0 G", /^\[50\//);
    await terminal.press("* 3 k", /^\[200\/203/);
    await terminal.press("= / step.1.0 Enter 2 n", /^\[33\//);
    await terminal.press("& step.0.7 Enter", /^\[1\/10\].*step 097/s);
    await terminal.press("& Enter @", /reword.*committers/s);
    await terminal.press("Space 2 )", /\] diff.*\ndiff --git a\/image/);
    await terminal.press("( }", /\] diff.*\n@@ -/);
    await terminal.press("A", "patience");
    await terminal.press("p", /The diff is in \//);
    expect(readFileSync(/The diff is in (\S+)/.exec(terminal.screen)[1], "utf8")).toContain("+2nd\n");
    await terminal.press("2 J K", `diff ${repo.id("HEAD^")}`);
    await terminal.press("S", /^\[2\/.* log .*\n.*\n.*\n\[1\/.* diff /);
    await terminal.press("2 -", /^\[2\/.* log (.*\n){5}\[1\/.* diff /);
    await terminal.press("F", /^\[1\/.* diff /);
    await terminal.press("H G", /\] help.*by hunk/s, "Refs");
    await terminal.press("H G", "Refs");
    await terminal.press("Q", "exit 0");
  });

  it("takes a path, reloads, and has tog's keys in trees, blame and refs", async () => {
    const own = Repo.standard();
    const terminal = new Terminal();
    await terminal.run(`browse -r ${own.path} story`, /\[1\/3\] log \w+ \/story/);
    own.commit("four");
    own.git("branch", "late");
    await terminal.press("C-l", /\[1\/4\].*four/s);
    await terminal.press("R m", /\d{4}-\d\d-\d\d .*refs\/heads\/late/);
    own.git("branch", "later");
    await terminal.press("C-l", "refs/heads/later");
    await terminal.press("T l", /\] log \w+ \/dir /);
    await terminal.press("q j Enter c", `blame ${own.id("HEAD~3").slice(0, 10)}`);
    await terminal.press("C A", new RegExp(`blame ${own.id().slice(0, 10)}.*patience`, "s"));
    await terminal.press("L", /\[1\/1\] log .*one/s);
    await terminal.press("Q", "exit 0");
  });

  it("searches names and lines whatever is drawn beside them, and keeps the focus over the help", async () => {
    const terminal = new Terminal(160, 20);
    await terminal.run(`browse -r ${repo.path} tree`, "spaces");
    await terminal.press("i / ^spaces$ Enter", /^\[4\/4\] tree/);
    await terminal.press("g Enter Enter / ^2nd$ Enter", /\[10\/10\] blame/);
    await terminal.press("Tab H Tab q R i / ^refs/heads/side Enter", /\[4\/4\] refs/);
    await terminal.press("Q", "exit 0");
  });

  it("stops a log that is slow to find its rows", { tags: "slow" }, async () => {
    const own = Repo.init();
    const commit = (i) =>
      `commit refs/heads/main\ncommitter T <t@example.com> ${1e9 + i} +0000\ndata 23\n${"a".repeat(21)}${i < 19998 ? "a" : "z"}\n`;
    own.run(["fast-import", "--quiet"], Array.from({ length: 20000 }, (_, i) => commit(i)).join(""));
    const terminal = new Terminal();
    await terminal.run(`browse -r ${own.path}`, "aaaa");
    // This pattern takes long over each message.
    await terminal.press("& ^(a+)+z Enter", "Esc stops");
    await terminal.press("C-g", /^\[1\/2\+\].*Stopped/s);
    await terminal.press("j", /^\[2\/2\+\]/);
    await terminal.press("& Enter", "aaaa");
    await terminal.press("q", "exit 0");
  });

  it("marks the base commit of a Got work tree", async () => {
    const own = sampleRepo();
    const tree = GotTree.of(own);
    const terminal = new Terminal();
    await terminal.run(`browse -r ${tree.path}`, "[*] begin");
    own.commit("ahead");
    await terminal.press("C-l", /\] ahead\n.*\[~\] begin/);
    tree.ok("update");
    tree.write({ b: "mixed\n" }).ok("commit -m mixed");
    await terminal.press("C-l", "[~] mixed");
    tree.ok("update");
    await terminal.press("C-l", "[*] mixed");
    await terminal.press("Q", "exit 0");
  });

  it("opens the log of a deleted file, and refuses a path that never was", async () => {
    const [own, terminal] = [sampleRepo(), new Terminal()];
    own.git("rm", "-q", "b");
    own.commit("drop");
    await terminal.run(`browse -r ${own.path} b`, /drop\n.*begin/);
    await terminal.press("Q", "exit 0");
    await terminal.run(`browse -r ${own.path} nowhere`, /'nowhere'.*exit 1/s);
  });

  it("orders an annotated tag by its own date", async () => {
    const [own, terminal] = [sampleRepo(), new Terminal()];
    const tag = `object ${own.id()}\ntype commit\ntag late\ntagger Tagger <t@example.com> 4000000000 +0000\n\nlate\n`;
    own.git("update-ref", "refs/tags/late", own.write("tag", tag));
    await terminal.run(`browse -r ${own.path} ref`, "refs/tags/late");
    await terminal.press("o", /refs in .*\n.*2096-10-02 Tagger +refs\/tags\/late/);
  });

  it("takes tog's colours", async () => {
    const terminal = new Terminal();
    await terminal.press("export Space TOG_COLORS=1 Space TOG_COLOR_DIFF_PLUS=blue Enter", "ready:");
    await terminal.run(`browse -r ${repo.path} diff`, "reword");
    await terminal.press("}", "+2nd");
    const painted = terminal.tmux("capture-pane", "-pe");
    expect([painted.includes("[35m-second"), painted.includes("[34m+2nd")]).toEqual([true, true]);
  });

  it("fits its help into 80 columns", async () => {
    const terminal = new Terminal(120, 30);
    await terminal.run(`browse -r ${repo.path}`, "reword");
    await terminal.press("?", /\] help.*Refs/s, /.{81}/);
  });

  it("splits a wide screen, and follows a resize", async () => {
    const terminal = new Terminal(140);
    await terminal.run(`browse -r ${repo.path}`, "reword");
    await terminal.press("Enter", /log .*\|.*diff /);
    await terminal.press("Tab j", /^\[2\/.*\|\[1\//);
    await terminal.press("Tab f", /^\S+ diff /);
    await terminal.press("f", /log .*\|.*diff /);
    terminal.tmux("resize-window", "-x", 60, "-y", 6);
    await terminal.press("", /^\S+ diff .*\n(.*\n){4}\? lists the keys\n$/);
    terminal.tmux("resize-window", "-x", 3, "-y", 1);
    terminal.tmux("resize-window", "-x", 150, "-y", 30);
    await terminal.press("", /log .*\|.*diff .*step 180/s);
  });

  it("knows the keys by the sequences of several terminals", async () => {
    const terminal = new Terminal();
    const send = (sequence, shows, hides?) => {
      terminal.tmux("send-keys", "-H", ...Buffer.from(sequence).toString("hex").match(/../g));
      return terminal.press("", shows, hides);
    };
    await terminal.run(`browse -r ${repo.path}`, "[1/");
    for (const [down, home] of [
      ["\x1b[B", "\x1b[H"],
      ["\x1bOB", "\x1bOH"],
      ["\x0e", "\x1b[1~"],
    ]) {
      await send(down, "[2/");
      await send(home, "[1/");
    }
    await send("\x1b[6~", "step", "reword");
    await send("\x1b[5~", "[1/");
    // Alt and q is not q, which would close the view.
    await send("\x1bq/é日本x\x7f", /^\/é日本$/m);
    await send("\x1b", "? lists the keys");
    for (const enter of ["\r", "\n", "\x1bOM"]) {
      await send(enter, "+2nd");
      await send("q", "[1/", "+2nd");
    }
  });

  it("cuts a line of wide letters at the screen's edge", async () => {
    const wide = Repo.init();
    wide.commit("wide", { poem: `${"日".repeat(30)}${"🙂".repeat(30)}\n` });
    const terminal = new Terminal();
    await terminal.run(`browse -r ${wide.path} diff`, /^\+日{30}(🙂){19} ?$/mu);
  });

  it("gives the terminal back, however it ends", async () => {
    const terminal = new Terminal();
    const modes = async () => {
      const path = newPath("modes");
      await terminal.press(
        `clear\\;stty Space -g>${path}\\;echo Space sav\\ed Enter`.replaceAll("\\;", ";"),
        /^saved/,
      );
      return readFileSync(path, "utf8") + terminal.tmux("display", "-p", "#{alternate_on} #{cursor_flag}");
    };
    const before = await modes();
    await terminal.run(`browse -r ${repo.path}`, "reword");
    // A byte that is not UTF-8, and a key that nobody knows.
    terminal.tmux("send-keys", "-H", "a3", "1b", "5b", "39", "39", "7e");
    await terminal.press("", "reword");
    await terminal.press("C-c", "exit 130");
    await terminal.run(`browse -r ${repo.path}`, "reword");
    await terminal.press("C-z", "Stopped");
    await terminal.press("fg Enter", "reword");
    const shell = terminal.tmux("display", "-p", "#{pane_pid}").trim();
    process.kill(Number(readFileSync(`/proc/${shell}/task/${shell}/children`, "utf8")), "SIGTERM");
    await terminal.press("", "interrupted");
    expect(await modes()).toBe(before);
  });

  it("lets no control character through", async () => {
    const [nasty, terminal, raw] = [Repo.init(), new Terminal(), newPath("raw")];
    const title = (where) => `\x1b]2;${where}\x07\u009b31m\r`;
    nasty.commit(`${title("message")}end`, { [title("name")]: `${title("file")}\n` });
    nasty.git(
      "commit",
      "-q",
      "--amend",
      "--no-edit",
      `--author=A${title("author").replace(";", "")}Z <a@example.com>`,
    );
    terminal.tmux("pipe-pane", `cat >${raw}`);
    await terminal.run(`browse -r ${nasty.path}`, "\\x1b]2;message\\x07\\x9b");
    await terminal.press("Enter", "\\x1b]2;file");
    await terminal.press("q t Enter", /blame .*\\x1b\]2;name/);
    await terminal.press("Q", "exit 0");
    for (const command of ["log -p", `cat ${nasty.git("ls-tree", "--object-only", "HEAD")}`])
      await terminal.run(`--no-pager ${command} -r ${nasty.path}`, /\\x1b\]2;file.*exit 0/s);
    await terminal.run(`cat -r ${repo.path} image`, /is binary.*exit 2/s);
    const sent = readFileSync(raw, "utf8");
    expect(sent).toContain("\x1b[32m+\\x1b]2;file");
    for (const control of ["\x1b]2", "\u009b"]) expect(sent).not.toContain(control);
  });
});
