import { spawnSync } from "node:child_process";
import { delimiter } from "node:path";
import { programsFolder } from "./gitbale.js";

/** The kinds of a result's findings, each once and in order of their names. */
export const kindsOf = ({ findings }) => [...new Set(findings.map(({ kind }) => kind))].sort();

/** Whether the command would exit with 0. */
export const isGreen = ({ findings, failures = [] }) =>
  failures.length === 0 && findings.every(({ severity }) => severity !== "loss");

/** Pastes the last command that a message shows into a shell, in another folder. Returns the exit code. */
export function pasted(message) {
  const [, command] = [...message.matchAll(/`([^`]+)`/g)].at(-1);
  const env = { ...process.env, PATH: programsFolder() + delimiter + process.env.PATH };
  return spawnSync("sh", ["-c", command], { cwd: "/", env }).status;
}

export const subjectsOf = ({ findings }, kind) =>
  findings.filter((each) => each.kind === kind).map(({ subject }) => subject);

export const lossesOf = ({ findings }) => findings.filter(({ severity }) => severity === "loss");
