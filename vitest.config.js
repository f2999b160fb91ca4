import { defineConfig } from "vitest/config";

/** `npm test` leaves these to `npm run test:slow`, so that it takes under ten minutes on two cores. */
const SLOW = [
  "test/reliability/{faults,kills,got-kills,against-gc,mend,one-loss}.test.ts",
  "test/network/*.test.ts",
  "test/store/{format,sweep,backends/*}.test.ts",
  "test/{format/pack/large,upkeep/usage/safety,fleet/workers/queue}.test.ts",
];

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: "usual", include: ["test/**/*.test.ts"], exclude: SLOW } },
      { extends: true, test: { name: "slow", include: SLOW } },
    ],
    globalSetup: ["test/support/programs.ts", "test/support/scratch.ts"],
    setupFiles: ["test/support/setup.ts"],
    testTimeout: process.env.THOROUGH ? 3_600_000 : 90_000,
    // Loading the source again for each file would take a tenth of the run.
    isolate: false,
    hookTimeout: 120_000,
    // Tests spend much of their time waiting for the programs that they start.
    maxWorkers: "100%",
  },
});
