/** Looks up users and groups in `/etc/passwd` and `/etc/group`. Other sources, such as LDAP, are not consulted. */
import { type FileSystem, readLines, unlessItFails } from "./file-system.js";

type Table = "passwd" | "group";

/** Returns the lines of `/etc/passwd` or `/etc/group`, each split into its fields: name, password, id and more. */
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

/** Returns the ids of a user's primary group and of the groups that list the user as a member. */
export function groupsOf(fs: FileSystem, uid: number): Set<number> {
  const [name, , , own] = accountsIn(fs, "passwd").find((fields) => fields[2] === String(uid)) ?? [];
  const listing = accountsIn(fs, "group").filter(
    ([, , , members = ""]) => name && members.split(",").includes(name),
  );
  return new Set([own, ...listing.map((fields) => fields[2])].filter(Boolean).map(Number));
}
