import { execFileSync } from "node:child_process";
import { expect, onTestFinished, vi } from "vitest";
import { newPath } from "./files.js";
import { bin } from "./gitbale.js";

/** A shell in a tmux of its own, which ends with the test. */
export class Terminal {
  readonly #socket = newPath("tmux");

  constructor(width = 100, height = 20) {
    this.tmux(
      "new-session",
      "-d",
      "-x",
      width,
      "-y",
      height,
      "env PS1=ready: HISTFILE=/dev/null bash --norc",
    );
    onTestFinished(() => this.tmux("kill-server"));
  }

  tmux(...args) {
    const env = { ...process.env, LC_ALL: "C.UTF-8", TMUX: "" };
    return execFileSync("tmux", ["-u", "-f", "/dev/null", "-S", this.#socket, ...args.map(String)], {
      env,
      encoding: "utf8",
    });
  }

  get screen() {
    return this.tmux("capture-pane", "-p");
  }

  /** Types keys, named as tmux has them, and waits until the screen shows something. */
  async press(keys, shows, hides?) {
    if (keys) this.tmux("send-keys", ...keys.split(" "));
    const check = () => {
      const { screen } = this;
      expect(screen).toMatch(shows);
      if (hides) expect(screen).not.toMatch(hides);
    };
    await vi.waitFor(check, { timeout: 20_000, interval: 15 });
  }

  run(args, shows) {
    this.tmux("send-keys", "-l", `clear; '${process.execPath}' '${bin}' ${args}; echo "exit $?"`);
    return this.press("Enter", shows);
  }
}
