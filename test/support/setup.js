import fc from 'fast-check';

fc.configureGlobal({ seed: 20190322, numRuns: 100 });
