import fc from 'fast-check';
import { beforeEach } from 'vitest';
import { removeScratch } from './scratch.js';

fc.configureGlobal({ seed: 20190322, numRuns: 100 });

// A test's clean-ups run in reverse order. So its folders go last, when its programs have stopped using them.
beforeEach(({ onTestFinished }) => onTestFinished(removeScratch));
