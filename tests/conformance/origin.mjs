// Runs the suite's origin on loopback only. Left to itself it listens on every interface, and it
// serves files. usage: node origin.mjs PORT PID_FILE, in the suite's folder
import net from 'node:net'
import { pathToFileURL } from 'node:url'

const [port, pidFile] = process.argv.slice(2)
process.env.npm_config_protocol = 'http'
process.env.npm_config_port = port
process.env.npm_config_pidfile = pidFile

const listen = net.Server.prototype.listen
net.Server.prototype.listen = function () {
  return listen.call(this, Number(port), '127.0.0.1')
}

await import(pathToFileURL('test-engine/server/server.mjs'))
