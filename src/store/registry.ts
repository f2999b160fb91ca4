/** The kinds of remote store, such as S3. A location that matches none of their URL schemes is a local path. */
import type { Job } from "../base/jobs/job.js";
import type { RemoteBackend } from "./backends/remote-store.js";

export interface RemoteKind {
  /** Matches the start of a location of this kind. */
  scheme: RegExp;
  /**
   * Set if a local file or folder with such a name is still a local store. Earlier releases, which did not know this
   * kind, have used such folders.
   */
  yieldsToLocalPath?: boolean;
  /** The form of a location, for messages. */
  spelling: string;
  /** Opens the back end. Load its module with `import()`, so that commands on other kinds of store never load it. */
  open(job: Job, url: string): Promise<RemoteBackend>;
  /**
   * Set if `open` starts a connection or a process through `job.connections`. A run then opens the store on its first
   * thread before it gives a task to another thread, so that all tasks use the one connection.
   */
  sharesConnection?: boolean;
  /**
   * How many repositories a backup takes at once, at least, among those that the store has already. Such backups mostly
   * wait for replies, so one for each core would leave the cores idle.
   */
  leastJobs?: number;
}

export const REMOTE_KINDS: RemoteKind[] = [
  {
    scheme: /^s3:\/\//i,
    spelling: "s3://bucket/prefix",
    open: async (job, url) => (await import("./s3/s3-backend.js")).openS3(job, url),
  },
  {
    scheme: /^sftp:/i,
    yieldsToLocalPath: true,
    spelling: "sftp:host:path",
    open: async (job, url) => (await import("./sftp/sftp-backend.js")).openSftp(job, url),
    sharesConnection: true,
    leastJobs: 8,
  },
  {
    scheme: /^rclone:/i,
    yieldsToLocalPath: true,
    spelling: "rclone:REMOTE:path",
    open: async (job, url) => (await import("./rclone/rclone-backend.js")).openRclone(job, url),
    sharesConnection: true,
  },
];

/** For the messages of commands that do not work on a tar archive. */
export const ANY_STORE_BUT_AN_ARCHIVE = "a folder or a store on a server";
