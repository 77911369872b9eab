// Plays alice in headless Chromium, from the address that mcpobo opened to a page
// with no form, and prints the text of each page. With --cancel she cancels at the
// provider's consent page. --shots saves a picture of each of mcpobo's own pages.
//
//   node browse.js --chromium PATH [--cancel] [--code USER_CODE] [--shots FOLDER] URL
import { join } from "node:path";
import { parseArgs } from "node:util";
import { chromium } from "playwright-core";

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    chromium: { type: "string" },
    cancel: { type: "boolean" },
    code: { type: "string" },
    shots: { type: "string" },
  },
});

const timeout = 90_000;
const browser = await chromium.launch({ executablePath: options.chromium, args: ["--disable-gpu", "--disable-quic"], timeout });
const page = await browser.newPage({ viewport: { width: 900, height: 560 } });
page.setDefaultTimeout(timeout);
const has = async (selector) => (await page.locator(selector).count()) > 0;
const press = (locator) => Promise.all([page.waitForEvent("load"), locator.click()]);

async function savePictures() {
  const kind = await page.locator("main").getAttribute("class");
  for (const colorScheme of ["dark", "light"]) {
    await page.emulateMedia({ colorScheme });
    await page.screenshot({ path: join(options.shots, `${kind}-${colorScheme}.png`) });
  }
}

try {
  await page.goto(positionals[0]);
  for (let pages = 0; pages < 10; pages++) {
    // A page that only submits itself has nothing to read.
    await page.locator("h1").waitFor();
    await page.waitForLoadState();
    console.log(await page.locator("body").innerText());
    if (options.shots && (await page.title()).endsWith("mcpobo")) await savePictures();
    if (!(await has("form"))) break;

    if (await has("input[name=login]")) {
      await page.fill("input[name=login]", "alice");
      await page.fill("input[name=password]", "any password");
    }
    if (await has("input[name=user_code]:visible")) await page.fill("input[name=user_code]", options.code);
    const cancel = options.cancel && (await has("input[name=prompt][value=consent]"));
    await press(cancel ? page.getByText("Cancel") : page.locator("button[type=submit]").first());
  }
} finally {
  await browser.close();
}
