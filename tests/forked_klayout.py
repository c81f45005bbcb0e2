"""Stands in for the `klayout` program, and runs each deck in a fork of one real KLayout that is up already.

Starting KLayout takes far longer than a test's deck does. The tests of how it is started do not use this.
"""

import json
import os
import socket
import sys

SERVER = """
require "json"
require "socket"
server = UNIXServer.new(ENV["FORK_SOCKET"])
STDOUT.puts "ready"
STDOUT.flush
while IO.select([server, STDIN])[0] == [server]  # until the tests close the input
  client = server.accept
  log, order = client.recv_io, JSON.parse(client.gets.force_encoding("UTF-8"))
  child = fork do
    [STDOUT, STDERR].each { |stream| stream.reopen(log) }
    Dir.chdir(order["folder"])
    ENV.replace(order["environment"])
    order["variables"].each { |name, value| eval("$#{name} = value") }
    load order["script"]
  ensure
    exit!(0)
  end
  client.puts Process.wait2(child)[1].exitstatus || 1
  [client, log].each(&:close)
end
"""

if __name__ == "__main__":
    address, batch, run, script, *definitions = sys.argv[1:]
    assert (batch, run) == ("-b", "-r") and set(definitions[::2]) <= {"-rd"}
    variables = [each.split("=", 1) for each in definitions[1::2]]
    order = {"script": script, "variables": variables, "folder": os.getcwd(), "environment": dict(os.environ)}
    with socket.socket(socket.AF_UNIX) as line:
        line.connect(address)
        socket.send_fds(line, [b"\0"], [sys.stdout.fileno()])
        line.sendall(json.dumps(order).encode() + b"\n")
        sys.exit(int(line.recv(16)))
