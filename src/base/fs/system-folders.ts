/** Folders that a file system, an operating system or a NAS keeps at the top of a disk, or in every folder. */
const SYSTEM_FOLDER =
  /^(lost\+found|System Volume Information|\$(RECYCLE\.BIN|Recycle\.Bin)|RECYCLER|FOUND\.\d{3}|#(recycle|snapshot)|@(Recycle|eaDir|Recently-Snapshot)|~snapshot|\.(snapshots?|zfs|recycle|@__thumb|Trash-\d+|Trashes|Spotlight-V100|fseventsd|TemporaryItems|DocumentRevisions-V100))$/;

export function isSystemFolder(name: string): boolean {
  return SYSTEM_FOLDER.test(name);
}
