# The library as its users get it: docs/examples, type-checked and run in a project that has installed the package.

# What the examples need beside the package, at the versions in the lock file.
example_packages() {
  local name
  for name in typescript @types/node @aws-sdk/client-s3 @aws-sdk/s3-request-presigner @hono/node-server; do
    echo "$name@$(node --print "require('$clone/package-lock.json').packages['node_modules/$name'].version")"
  done
}

# Checks the examples that the package in the present folder has brought.
run_examples() {
  local example
  local strict=(--strict --exactOptionalPropertyTypes --noUncheckedIndexedAccess --module nodenext --target es2022)
  cp -r node_modules/bucketpass/docs/examples .

  # The package's declarations must hold up even with no types but the web's, as in a Worker's project.
  printf 'export * from "%s";\n' bucketpass bucketpass/validator >entries.ts
  node_modules/.bin/tsc "${strict[@]}" --noEmit --skipLibCheck false --lib es2022,dom --types "" entries.ts
  node_modules/.bin/tsc "${strict[@]}" --skipLibCheck --lib esnext,dom --types node examples/*.ts

  for example in examples/*.ts; do
    echo "--- $example"
    # An example that leaves something open would never end.
    timeout 120 node "${example%.ts}.js"
  done
}
