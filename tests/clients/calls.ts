/** Calls that must compile against the types that openapi-typescript makes of the committed document. None is run. */

import createClient from "openapi-fetch";
import type { paths } from "./midcourse.js";

const client = createClient<paths>();
const arms = [0, 25, 150].map((dose) => ({ dose, n: 9, mean: dose / (dose + 25), sd: 0.1 }));
const plan = { n: 270, doses: [0, 25, 150] };

export async function withRequiredFieldsAlone() {
  await client.POST("/size", { body: { doses: plan.doses, effect: 1 } });
  await client.POST("/design", { body: { plan } });
  await client.POST("/fit", { body: { data: { arms } } });
  await client.POST("/final", { body: { stage1: { arms }, stage2: { arms } } });
  await client.POST("/simulate", { body: { stage1: { n: 27 } } });
}

export async function patientsPlaced(): Promise<number[]> {
  const { data, error } = await client.POST("/interim", {
    body: { candidates: "standard", test: { direction: "increasing" }, stage1: { arms }, plan },
  });
  if (error) throw new Error(error.detail);
  return data.design.arms.map((arm) => arm.n);
}

export async function titles(): Promise<(string | null)[] | undefined> {
  const { data } = await client.GET("/simulate");
  return data?.jobs.map((job) => job.title);
}

export async function mistakes() {
  // @ts-expect-error: an interim needs a plan
  await client.POST("/interim", { body: { stage1: { arms } } });
  // @ts-expect-error: there is no such rule
  await client.POST("/design", { body: { plan: { ...plan, rule: "best" } } });
}
