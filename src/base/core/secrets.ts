/**
 * Shorter secrets are not hidden. They would also match parts of ordinary words, which would garble messages and let a
 * reader guess the secret from the gaps.
 */
const SHORTEST_SECRET = 4;

/** All jobs on a thread share this set, so that no job's message shows another job's secret. */
const secrets = new Set<string>();

/** Registers a password or token for `hideSecrets`, because a server or a program may repeat what it was given. */
export function keepSecret(secret: string): void {
  if (secret.length >= SHORTEST_SECRET) secrets.add(secret);
}

export function hideSecrets(text: string): string {
  return [...secrets].reduce((shown, secret) => shown.replaceAll(secret, "***"), text);
}
