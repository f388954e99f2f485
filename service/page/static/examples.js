/** Made-up trials, with the settings that go with them. */

const SIX = { direction: "increasing", doses: "0, 1, 2, 4, 6, 8" };

/** @type {Record<string, { kind: string, table: string[], fields: Record<string, string>, targets: object[] }>} */
export const EXAMPLES = {
  fit: {
    kind: "fit",
    table: [
      "dose,n,mean,sd",
      "0,48,0.05,2.1",
      "1,48,0.62,2.2",
      "2,48,1.04,2.0",
      "4,48,1.21,2.1",
      "6,48,1.58,2.2",
      "8,48,1.49,2.1",
    ],
    fields: SIX,
    targets: [
      { kind: "effect", amount: 8 },
      { kind: "td", amount: 0.8 },
    ],
  },
  interim: {
    kind: "interim",
    table: [
      "dose,n,mean,sd",
      "0,14,0.1,2.1",
      "1,14,0.5,2.3",
      "2,14,1.0,1.9",
      "4,14,1.1,2.1",
      "6,14,1.6,2.0",
      "8,14,1.5,2.2",
    ],
    fields: { ...SIX, n2: "168", futility: "0.1" },
    targets: [],
  },
  binary: {
    kind: "final",
    table: [
      "stage,dose,n,responders",
      "1,0,20,2",
      "1,3,20,3",
      "1,10,20,6",
      "1,30,20,7",
      "1,100,20,9",
      "2,0,55,6",
      "2,10,35,10",
      "2,100,60,26",
    ],
    fields: { direction: "increasing", endpoint: "binary", doses: "0, 3, 10, 30, 100", n2: "150" },
    targets: [{ kind: "effect", amount: 100 }],
  },
};
