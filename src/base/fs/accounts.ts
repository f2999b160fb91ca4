/** The names of users and groups, as far as the system's plain files have them. */
import { type FileSystem, readLines, unlessItFails } from "./file-system.js";

type Table = "passwd" | "group";

/** Each is a name, a password's place, an id and more. */
export function accountsIn(fs: FileSystem, table: Table): string[][] {
  return (unlessItFails(() => readLines(fs, `/etc/${table}`)) ?? []).map((line) => line.split(":"));
}

export function nameOfAccount(fs: FileSystem, table: Table, id: number): string | undefined {
  return accountsIn(fs, table).find((fields) => fields[2] === String(id))?.[0];
}

export function idOfAccount(fs: FileSystem, table: Table, name: string | undefined): number | undefined {
  const id = accountsIn(fs, table).find((fields) => fields[0] === name)?.[2];
  return id ? Number(id) : undefined;
}
