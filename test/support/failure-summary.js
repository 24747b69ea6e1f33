import { stripVTControlCharacters } from 'node:util';

const MAX_MESSAGE_LENGTH = 400;

/** A reporter that ends the run with each failure in brief, since one diff of readings can fill the tail of a log. */
export class FailureSummary {
  onTestRunEnd(modules) {
    for (const module of modules) {
      for (const part of [module, ...module.children.allSuites(), ...module.children.allTests()]) {
        const [error] = (part.type === 'test' ? part.result().errors : part.errors()) ?? [];
        if (!error) continue;
        const line = error.stacks?.find(({ file }) => file === module.moduleId)?.line;
        const message = stripVTControlCharacters(error.message).replace(/\s+/g, ' ').slice(0, MAX_MESSAGE_LENGTH);
        console.log(`failed: ${module.relativeModuleId}${line ? `:${line}` : ''} ${part.fullName ?? ''}\n  ${message}`);
      }
    }
  }
}
