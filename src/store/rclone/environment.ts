/** rclone reads each of its flags from a variable too. Most of the user's variables apply, but some must not. */
import type { Settings } from "../../base/jobs/settings.js";

/** The flags that are ignored, as patterns for their variables' names after `RCLONE_`. */
const IGNORED_FLAGS = [
  // These could open the server to other users.
  "RC(_.*)?|METRICS_.*",
  // These hide files from a listing, and `forget` would then delete what a hidden snapshot needs.
  "(METADATA_)?(EXCLUDE|INCLUDE|FILTER)(_.*)?|FILES_FROM.*|HASH_FILTER|(MIN|MAX)_(AGE|SIZE|DEPTH)|DEFAULT_TIME",
  // These skip a write or a deletion, or send it elsewhere.
  "DRY_RUN|INTERACTIVE|IMMUTABLE|UPDATE|CHECKSUM|SIZE_ONLY|IGNORE_(EXISTING|SIZE)|NO_CHECK_DEST|(COMPARE|COPY)_DEST",
  "BACKUP_DIR|SUFFIX.*|NAME_TRANSFORM|MAX_(DELETE.*|TRANSFER|DURATION)|METADATA(_SET|_MAPPER)?|(LOCAL_)?(SKIP_|COPY_)?LINKS",
  // These move or change the log, which tells when the server is ready and why it has ended.
  "LOG_.*|SYSLOG.*|USE_JSON_LOG|QUIET|VERBOSE|PROGRESS.*|STATS.*|MAX_STATS_GROUPS|DUMP.*",
];
const IGNORED = new RegExp(`^RCLONE_(${IGNORED_FLAGS.join("|")})$`, "i");

/** The user's own values come before these. */
const DEFAULTS = {
  // rclone nests its retries, so with its usual ten, one upload to a server that has died takes many minutes to fail.
  RCLONE_LOW_LEVEL_RETRIES: "3",
  // Where the storage can date a file by its own clock, these three make it do so.
  RCLONE_USE_SERVER_MODTIME: "true",
  RCLONE_LOCAL_NO_SET_MODTIME: "true",
  RCLONE_SFTP_SET_MODTIME: "false",
};

const FIXED = {
  RCLONE_ASK_PASSWORD: "false",
  // gitbale uploads under temporary names of its own, which a later run can recognise and remove.
  RCLONE_INPLACE: "true",
  // A folder store follows symlinks. rclone would leave them out of a listing.
  RCLONE_LOCAL_COPY_LINKS: "true",
};

export function rcloneEnvironment(settings: Settings): NodeJS.ProcessEnv {
  const kept = Object.entries(settings).filter(([name]) => !IGNORED.test(name));
  return { ...DEFAULTS, ...Object.fromEntries(kept), ...FIXED };
}
