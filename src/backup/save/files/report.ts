export interface FileReport {
  warn(message: string): void;
  /** For what is left out on purpose. Drills and restores repeat the message. */
  leaveOut(message: string): void;
  /** For what should have been saved. The snapshot is then incomplete. */
  skip(name: string, reason: string): void;
}
