/**
 * As `it.each(cases)` or `describe.each(cases)`, for cases that are too costly for `npm test` to run them all. Those
 * that `isQuick` refuses get the tag `slow`. By default that is all but the first.
 */
export function quickSample(itOrDescribe, cases, isQuick = (_case, index) => index === 0) {
  const [quick, slow] = [true, false].map((wanted) =>
    cases.filter((each, index) => isQuick(each, index) === wanted),
  );
  if (quick.length === 0) throw new Error("none of the cases is quick");
  return (title, ...rest) => {
    const [body, options = {}] = rest.toReversed();
    itOrDescribe.each(quick)(title, options, body);
    itOrDescribe.each(slow)(title, { ...options, tags: "slow" }, body);
  };
}
