export interface FileReport {
  warn(message: string): void;
  skip(name: string, reason: string): void;
}
