export { createHedgedReader, type HedgedReader, type RangeSource } from './studies/hedging/reader.js';
