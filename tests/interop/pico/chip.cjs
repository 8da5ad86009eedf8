// An RP2040 in rp2040js, with what that leaves out and a real chip insists on: the boot ROM's steps, resets,
// clocks, and the time that interrupts take. Whatever would stop a real chip throws.
const { Simulator } = require('rp2040js');

const FLASH = 0x10000000;
const RAM = 0x20000000;
const SECOND_STAGE = 0x20041f00;
const EXCEPTION_CYCLES = 16; // to enter a handler, and again to leave it
const TIMER_RANGE_US = 2 ** 32;
const WRAP_AFTER_US = 1e6;

const BASES = { ssi: 0x18000, resets: 0x4000c, timer: 0x40054, watchdog: 0x40058 };
const RESET_BITS = { 0x40014: 5, 0x4001c: 8, 0x40028: 12, 0x4003c: 16, 0x40054: 21, 0x40034: 22 };
const NEED_CLK_PERI = (1 << 16) | (1 << 22);
const ALL_BLOCKS = 0x1ffffff;
// rp2040js warns of these, which are real: UARTIFLS, TIMER_DBGPAUSE.
const KNOWN_GAPS = /^(UART0: .* write to 0x34|TIMER_BASE: .* write to 0x2c):/;

function insist(condition, problem) {
  if (!condition) throw new Error(problem);
}

// Calls `before` with the arguments of each call of a method.
function watch(object, method, before) {
  const original = object[method].bind(object);
  object[method] = (...args) => (before(...args), original(...args));
}

function checksum(bytes) {
  let crc = -1;
  for (const byte of bytes) {
    for (let bit = 7; bit >= 0; bit--) crc = (crc << 1) ^ ((crc >>> 31) ^ ((byte >> bit) & 1) ? 0x04c11db7 : 0);
  }
  return crc >>> 0;
}

class Chip {
  constructor(uf2) {
    const simulator = new Simulator();
    this.mcu = simulator.rp2040;
    this.clock = simulator.clock;
    this.asleep = false;
    const complain = (name, text) => insist(KNOWN_GAPS.test(`${name}: ${text}`), `${name}: ${text}`);
    this.mcu.logger = { debug() {}, info() {}, warn: complain, error: complain };
    this.clock.tick((TIMER_RANGE_US - WRAP_AFTER_US) * 1000);
    this.#flash(uf2);
    this.#enforceResets();
    this.#enforceTimer();
    this.#boot();
    this.owedCycles = 0;
    for (const method of ['exceptionEntry', 'exceptionReturn']) {
      watch(this.mcu.core, method, () => (this.owedCycles += EXCEPTION_CYCLES));
    }
  }

  // Sleep is handled here, since rp2040js sleeps through an interrupt that is already pending.
  runUntil(ns) {
    const { clock, mcu } = this;
    const { core } = mcu;
    while (clock.nanos < ns) {
      if (!this.asleep) {
        const cycles = core.executeInstruction() + this.owedCycles;
        this.owedCycles = 0;
        this.asleep = core.waiting;
        core.waiting = false;
        clock.tick((cycles * 1e9) / mcu.clkSys);
      } else if (core.pendingInterrupts & core.enabledInterrupts || core.pendingSystick) {
        this.asleep = false;
      } else {
        clock.tick(Math.min(clock.nextAlarm ? clock.nanosToNextAlarm : Infinity, ns - clock.nanos));
      }
    }
  }

  // As the boot ROM's USB drive does, which passes over any other block.
  #flash(uf2) {
    for (let at = 0; at < uf2.length; at += 512) {
      const word = (index) => uf2.readUInt32LE(at + 4 * index);
      const magic = word(0) === 0x0a324655 && word(1) === 0x9e5d5157 && word(127) === 0x0ab16f30;
      if (magic && word(2) === 0x2000 && word(7) === 0xe48bff56 && word(4) === 256) {
        this.mcu.flash.set(uf2.subarray(at + 32, at + 32 + 256), word(3) - FLASH);
      }
    }
  }

  #boot() {
    const { core, flash, flashView, sram, peripherals } = this.mcu;
    insist(checksum(flash.subarray(0, 252)) === flashView.getUint32(252, true), 'bad second-stage checksum');
    sram.fill(0xa5);
    sram.set(flash.subarray(0, 256), SECOND_STAGE - RAM);
    core.PC = core.SP = SECOND_STAGE;

    const ssi = peripherals[BASES.ssi];
    ssi.ssienr = 1;
    watch(ssi, 'writeUint32', (offset) => insist(offset === 8 || !ssi.ssienr, 'the SSI was set up while on'));
    watch(core, 'readUint32', (address) => {
      if (address >>> 24 !== FLASH >>> 24) return;
      const mapped = ssi.ssienr && ssi.crtlr0 === 0x1f0300 && ssi.spictlr0 === 0x03000218 && ssi.baudr >= 4;
      insist(mapped, 'the flash was read before it was mapped');
    });
  }

  #enforceResets() {
    const { peripherals, clocks } = this.mcu;
    const resets = peripherals[BASES.resets];
    resets.reset = ALL_BLOCKS;
    Object.defineProperty(resets, 'reset_done', {
      get: () => ALL_BLOCKS & ~resets.reset & ~(clocks.periFreq ? 0 : NEED_CLK_PERI),
    });
    for (const [base, bit] of Object.entries(RESET_BITS)) {
      const block = peripherals[base];
      watch(block, 'writeUint32', () => insist(resets.reset_done & (1 << bit), `${block.name} is in reset`));
    }
    const { pllSys } = this.mcu;
    const PLL_POWER_DOWN = 0x29;
    this.mcu.addClockListener((hertz) =>
      insist(hertz <= this.mcu.xoscFreq || !(pllSys.pwr & PLL_POWER_DOWN), 'the PLL is in use but off'),
    );
  }

  // A real compare fires as the count changes. That of rp2040js comes up to 1 us early.
  #enforceTimer() {
    const { peripherals, clocks, xoscFreq } = this.mcu;
    const [TICK, TICK_ENABLE] = [0x2c, 1 << 9];
    let tick = 0;
    watch(peripherals[BASES.watchdog], 'writeUint32', (offset, value) => offset === TICK && (tick = value));
    const timer = peripherals[BASES.timer];
    watch(timer, 'writeUint32', () =>
      insist(tick === (TICK_ENABLE | 12) && clocks.refFreq === xoscFreq, 'the timer has no 1 us tick'),
    );
    const [alarm] = timer.alarms;
    const schedule = alarm.clockAlarm.schedule.bind(alarm.clockAlarm);
    alarm.clockAlarm.schedule = () => {
      const { nanos } = this.clock;
      const ticksAhead = (alarm.targetMicros - Math.floor(nanos / 1000)) >>> 0;
      schedule(Math.max(0, ticksAhead * 1000 - (nanos % 1000)));
    };
  }
}

module.exports = { Chip, insist, watch };
