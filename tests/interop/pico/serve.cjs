// serve.cjs IMAGE.uf2 CHAIN_BYTES: boots an emulated Pico, and prints the loopback port of its serial line.
// It then answers each line of JSON on its input with another, and ends when the input does.
//
// Time is virtual, so nothing depends on the computer's load: it passes while the board deals with
// what was sent, and for QUIET_NS more.
const fs = require('node:fs');
const net = require('node:net');
const readline = require('node:readline');
const { Chip, insist } = require('./chip.cjs');
const { Adapter, Pins } = require('./wiring.cjs');

const BAUD = 921600;
const QUIET_NS = 5e6;
const SLICE_NS = 1013; // no divisor of a step, so that a board that sleeps only briefly is seen to
const LONGEST_BUSY_NS = 200e6;

process.on('uncaughtException', (error) => {
  console.error(error.message);
  process.exit(1);
});

const [image, chainBytes] = process.argv.slice(2);
const chip = new Chip(fs.readFileSync(image));
const adapter = new Adapter(chip, BAUD);
const pins = new Pins(chip, Number(chainBytes));
const { clock } = chip;

function settle() {
  while (adapter.toBoard.length || !chip.asleep || clock.nanos < adapter.quietFromNs + QUIET_NS) {
    chip.runUntil(Math.max(clock.nanos + SLICE_NS, adapter.quietFromNs + QUIET_NS));
    insist(clock.nanos < adapter.quietFromNs + LONGEST_BUSY_NS, 'the firmware hangs');
  }
}

const commands = {
  pulse({ afterNs, widthNs }) {
    pins.driveInput(true, afterNs);
    pins.driveInput(false, afterNs + widthNs);
  },
  run: ({ ns }) => chip.runUntil(clock.nanos + ns),
  events: () => pins.events.splice(0),
};

settle();
const server = net.createServer({ noDelay: true }, (socket) => {
  socket.on('error', () => socket.destroy());
  socket.on('data', (bytes) => {
    adapter.quietFromNs = clock.nanos;
    adapter.send(bytes);
    settle();
    socket.write(Buffer.from(adapter.fromBoard.splice(0)));
  });
});
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
readline
  .createInterface({ input: process.stdin })
  .on('line', (line) => {
    const request = JSON.parse(line);
    console.log(JSON.stringify(commands[request.command](request) ?? null));
  })
  .on('close', () => process.exit());
