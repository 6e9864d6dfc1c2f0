import assert from "node:assert/strict";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { after, before, test } from "node:test";
import { codeBlock, depcached, PACKAGE, ROOT, run, temporaryFolder } from "./support.js";

const EXPECTED = "Widget costs 42\nWidget costs 45\n";
const server = depcached();

before(() => server.start());
after(() => server.stop());

/** Installs the package in a new project, and runs the page's example there. */
async function tryInProject(source: string): Promise<string> {
  const project = temporaryFolder();
  writeFileSync(join(project, "package.json"), "{}");
  await run(project, ["npm", "install", "--prefer-offline", "--no-audit", "--no-fund", source]);
  const example = codeBlock("docs/clients/node.md", "js").replace("127.0.0.1:50051", server.address);
  for (const file of ["example.mjs", "example.mts"]) writeFileSync(join(project, file), example);
  assert.equal(await run(project, ["node", "example.mjs"]), EXPECTED);
  assert.equal(await run(project, ["node", "-p", `require("depcache").Client.name`]), "Client\n");
  assert.match(
    await run(project, ["node", "-p", `require("depcache/next").withDepcache({}).cacheHandler`]),
    /handler.js/,
  );
  return project;
}

test("a packed tarball installs, runs the page's example and has its types", async () => {
  const folder = temporaryFolder();
  // It is built already, and building again would rewrite files that other tests are loading.
  const name = await run(PACKAGE, ["npm", "pack", "--silent", "--ignore-scripts", "--pack-destination", folder]);
  const project = await tryInProject(join(folder, name.trim()));
  const types = ["--typeRoots", join(PACKAGE, "node_modules/@types"), "--types", "node"];
  await run(project, [
    join(PACKAGE, "node_modules/.bin/tsc"),
    "--noEmit",
    "--strict",
    "--module",
    "nodenext",
    ...types,
    "example.mts",
  ]);
});

test("a git URL installs and runs the page's example", async () => {
  const clone = temporaryFolder();
  const filter = (path: string) => !/(^|\/)(node_modules|dist|\.next)$/.test(relative(ROOT, path));
  for (const path of ["package.json", ".gitignore", "clients/node"]) {
    cpSync(join(ROOT, path), join(clone, path), { recursive: true, filter });
  }
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], ["commit", "-m", "test"]]) await run(clone, [...git, ...args]);
  await tryInProject(`git+file://${clone}`);
});

test("the manifest for git URLs describes the same package", () => {
  const read = (folder: string) => readFileSync(join(folder, "package.json"), "utf8");
  const [own, root] = [JSON.parse(read(PACKAGE)), JSON.parse(read(ROOT).replaceAll("clients/node/", ""))];
  for (const field of ["name", "version", "type", "engines", "files", "main", "exports", "dependencies"]) {
    assert.deepEqual(root[field], own[field], field);
  }
  for (const [name, version] of Object.entries(root.devDependencies)) assert.equal(version, own.devDependencies[name]);
  assert(readFileSync(join(ROOT, "CMakeLists.txt"), "utf8").includes(`project(depcache VERSION ${own.version} `));
});

test("the example program renders its page again only after the price changes", async () => {
  assert.equal(
    await run(PACKAGE, ["node", "examples/shop.mjs", server.address]),
    "rendering\n<p>Widget: 42</p>\n<p>Widget: 42</p>\nrendering\n<p>Widget: 45</p>\n",
  );
});
