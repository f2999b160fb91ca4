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

/** The ids of a user's own group, and of those that list them. */
export function groupsOf(fs: FileSystem, uid: number): Set<number> {
  const [name, , , own] = accountsIn(fs, "passwd").find((fields) => fields[2] === String(uid)) ?? [];
  const listing = accountsIn(fs, "group").filter(
    ([, , , members = ""]) => name && members.split(",").includes(name),
  );
  return new Set([own, ...listing.map((fields) => fields[2])].filter(Boolean).map(Number));
}
