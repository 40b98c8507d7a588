// Installs and builds whatever is out of date. It is `npm run build`, and runs before the scripts that need dist/.
import { holdCurrentBuild, isInstalled, ROOT } from "./build/checkout.js";

// npm also runs this at the end of an install in the checkout. Whoever left packages out of that one meant to.
const { npm_command: command = "", INIT_CWD: startedIn } = process.env;
const followsOwnInstall = ["ci", "install"].includes(command) && startedIn === ROOT;

if (!followsOwnInstall || isInstalled()) {
  const release = await holdCurrentBuild();
  release();
}
