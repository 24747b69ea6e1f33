export { createHedgedReader, type HedgedReader, type RangeSource } from './hedging/reader.js';
