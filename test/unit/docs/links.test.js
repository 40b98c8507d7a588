import { existsSync, readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";

const ROOT = new URL("../../../", import.meta.url);
const PAGES = readdirSync(new URL("docs", ROOT))
  .filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`);

/** A page without its code blocks, whose comments would look like headings. */
function proseOf(url) {
  return readFileSync(url, "utf8").replace(/^```.*?^```/gms, "");
}

function localLinksOf(page) {
  const targets = [...proseOf(new URL(page, ROOT)).matchAll(/\]\(([^)]+)\)/g)].map(([, target]) => target);
  return targets.filter((target) => !/^https?:/.test(target));
}

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(url) {
  const headings = [...proseOf(url).matchAll(/^#+ (.*)/gm)].map(([, heading]) => heading.toLowerCase());
  return headings.map((heading) => `#${heading.replace(/[^\w -]/g, "").replaceAll(" ", "-")}`);
}

function exists(url) {
  return existsSync(url) && (url.hash === "" || anchorsOf(url).includes(url.hash));
}

test.each(["README.md", "CONTRIBUTING.md", "SECURITY.md", ...PAGES])(
  "every link in %s leads to a file, and to its heading",
  (page) => {
    const base = new URL(page, ROOT);
    expect(localLinksOf(page).filter((link) => !exists(new URL(link, base)))).toEqual([]);
  },
);

test("the README links to every page", () => {
  expect(localLinksOf("README.md")).toEqual(expect.arrayContaining(PAGES));
});
