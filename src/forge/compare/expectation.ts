import type { OwnerTeam } from "../shared/reader.js";
import type { ComparedSettings, View } from "./facts.js";

/** What the forge should have of a project. */
export interface Expectation extends Pick<View, "hasAccount" | "showsAuthor"> {
  settings: ComparedSettings;
  /** Whether the forge should have the issues and pull requests. */
  hasIssues: boolean;
  /** Whether it should have the collaborators and teams. */
  hasAccess: boolean;
  /** Whether it is the kind of forge that the project was saved from, and so can express all that was saved. */
  isSameKind: boolean;
  /** Whether a restore has made the repository, which the forge may then have given a protection rule by itself. */
  isRestored: boolean;
  /** The teams of the repository's owner on the forge. */
  teams(): Promise<OwnerTeam[]>;
  /** An account that a forge adds to teams by itself, as it has made them. */
  creator?: string;
}
