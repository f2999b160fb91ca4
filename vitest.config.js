import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    tags: [
      {
        name: "slow",
        description: "Left to `npm run test:slow`, so that `npm test` takes four minutes on two cores.",
      },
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
