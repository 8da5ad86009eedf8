// What the Pico is wired to, as in firmware_specs/pico/README.md. The UART and SPI of rp2040js take no time
// and ignore their settings and pins, so all of that is added here.
const { GPIOPinState } = require('rp2040js');
const { insist, watch } = require('./chip.cjs');

const PINS = { tx: 0, rx: 1, outputsOff: 17, clock: 18, data: 19, latch: 20, triggerOut: 21, triggerIn: 22 };
const [FUNCTION_SPI, FUNCTION_UART] = [1, 2];

// A USB-to-UART adapter.
class Adapter {
  constructor({ mcu, clock }, baud) {
    const [uart] = mcu.uart;
    const [UARTIFLS, FIFO_BYTES, TXFF, RX_INTERRUPT, TIMEOUT_INTERRUPT] = [0x34, 32, 1 << 5, 1 << 4, 1 << 6];
    const TIMEOUT_BITS = 32;
    const REPLY_WITHIN_NS = 50e6;
    const bitNs = 1e9 / baud;
    this.byteNs = 10 * bitNs;
    this.toBoard = [];
    this.fromBoard = [];
    this.quietFromNs = clock.nanos;

    const check = () => {
      const connected = [PINS.tx, PINS.rx].every((pin) => mcu.gpio[pin].functionSelect === FUNCTION_UART);
      insist(connected && mcu.gpio[PINS.rx].inputEnable, 'the UART is not on its pins');
      insist(uart.enabled && uart.lineCtrlRegister === 0x70, 'the UART is not on, with 8N1 and FIFOs');
      insist(Math.abs(uart.baudRate / baud - 1) < 0.01, `the UART runs at ${uart.baudRate} baud`);
    };
    const interrupt = (cause) => {
      uart.interruptStatus |= cause;
      uart.checkInterrupts();
    };
    let level = FIFO_BYTES / 2;
    watch(uart, 'writeUint32', (offset, value) => offset === UARTIFLS && (level = [4, 8, 16, 24, 28][value >> 3]));
    watch(uart, 'readUint32', (offset) => offset === 0 && (uart.interruptStatus &= ~TIMEOUT_INTERRUPT));
    const timeout = clock.createAlarm(() => uart.rxFIFO.empty || interrupt(TIMEOUT_INTERRUPT));
    this.arrival = clock.createAlarm(() => {
      check();
      insist(!uart.rxFIFO.full, "the UART's FIFO overflowed");
      uart.rxFIFO.push(this.toBoard.shift());
      if (uart.rxFIFO.itemCount >= level) interrupt(RX_INTERRUPT);
      timeout.schedule(TIMEOUT_BITS * bitNs);
      this.quietFromNs = Math.max(this.quietFromNs, clock.nanos);
      if (this.toBoard.length) this.arrival.schedule(this.byteNs);
    });

    let sentNs = 0;
    const isFull = () => sentNs - clock.nanos > FIFO_BYTES * this.byteNs;
    const flags = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(uart), 'flags').get;
    Object.defineProperty(uart, 'flags', { get: () => flags.call(uart) | (isFull() ? TXFF : 0) });
    uart.onByte = (byte) => {
      check();
      insist(!isFull(), 'a byte was written to a full FIFO');
      insist(clock.nanos < this.quietFromNs + REPLY_WITHIN_NS, 'a reply began late');
      this.quietFromNs = sentNs = Math.max(sentNs, clock.nanos) + this.byteNs;
      this.fromBoard.push(byte);
    };
  }

  send(bytes) {
    this.toBoard.push(...bytes);
    this.arrival.schedule(this.byteNs);
  }
}

// A chain of shift registers, and a logic analyser on the other pins.
class Pins {
  constructor({ mcu, clock }, chainBytes) {
    const [spi] = mcu.spi;
    const CLOCKS_PER_BYTE = 9.5; // the block idles between bytes in mode 0
    const chain = Array(chainBytes).fill(0xa5);
    this.events = [];
    const note = (pin, high, extra) => this.events.push({ pin, high, ns: clock.nanos, ...extra });

    let byte;
    const shifted = clock.createAlarm(() => {
      chain.shift();
      chain.push(byte);
      spi.completeTransmit(0);
    });
    spi.onTransmit = (value) => {
      const connected = [PINS.clock, PINS.data].every((pin) => mcu.gpio[pin].functionSelect === FUNCTION_SPI);
      insist(connected && spi.enabled && spi.spiMode === 0 && spi.dataBits === 8, 'the SPI is not set up');
      byte = value;
      shifted.schedule((CLOCKS_PER_BYTE * 1e9) / spi.clockFrequency);
    };

    for (const name of ['latch', 'triggerOut', 'outputsOff']) {
      let high = name === 'outputsOff'; // which has a pull-up
      mcu.gpio[PINS[name]].addListener((state) => {
        if (state > GPIOPinState.High || high === (state === GPIOPinState.High)) return;
        high = !high;
        const latches = name === 'latch' && high;
        insist(!(latches && spi.busy), 'the latch rose while bits were being shifted');
        note(name, high, latches && { bits: Buffer.from(chain).toString('hex') });
      });
    }

    this.driveInput = (high, afterNs) =>
      clock
        .createAlarm(() => {
          note('triggerIn', high);
          mcu.gpio[PINS.triggerIn].setInputValue(high);
        })
        .schedule(afterNs);
  }
}

module.exports = { Adapter, Pins };
