// Runs the suite's client, and writes the suite's own verdict on each test to a JSON file.
// usage: node client.mjs ORIGIN_PORT PROXY_PORT RESULT_FILE [TEST_ID], in the suite's folder
import fs from 'node:fs'
import net from 'node:net'
import { pathToFileURL } from 'node:url'

const [originPort, proxyPort, resultFile, onlyId] = process.argv.slice(2)

// As under a firewall's redirection, requests name the origin but arrive at the proxy. No relay
// stands between them to change a byte.
const connect = net.connect
net.connect = (options, ...rest) =>
  connect({ ...options, host: '127.0.0.1', port: Number(proxyPort) }, ...rest)

const { default: groups } = await import(pathToFileURL('tests/index.mjs'))
const { runTests, getResults } = await import(pathToFileURL('test-engine/client/runner.mjs'))
const { determineTestResult, resultTypes } =
  await import(pathToFileURL('test-engine/lib/results.mjs'))

const tests = groups
  .flatMap(group => group.tests)
  .filter(test => onlyId ? test.id === onlyId : !test.browser_only && !test.cdn_only)
  .map(test => ({ ...test, dump: Boolean(onlyId) }))
await runTests([{ tests }], false, `http://127.0.0.1:${originPort}`)
const results = getResults()

function passed (id) {
  const verdict = determineTestResult(groups, id, results, !onlyId)
  return verdict === resultTypes.pass || verdict === resultTypes.yes
}

function explain (test) {
  const unmet = onlyId ? [] : (test.depends_on ?? []).filter(id => !passed(id))
  if (unmet.length > 0) return `depends on ${unmet.join(', ')}`
  return results[test.id] === true ? '' : results[test.id].join(': ')
}

fs.writeFileSync(resultFile, JSON.stringify(tests.map(test => ({
  id: test.id,
  kind: test.kind ?? 'required',
  passed: passed(test.id),
  message: explain(test)
}))))
process.exit(0) // without waiting for idle connections to close
