import { constants, setPriority } from 'node:os';
import { messageOf } from '../model/errors.js';
import { checkIntegrity, compact, isDamage, openAgain } from './database.js';

const [task, path = ''] = process.argv.slice(2);
try {
  if (task === 'compact') compact(path);
  else {
    setPriority(constants.priority.PRIORITY_LOW);
    checkIntegrity(openAgain(path));
  }
} catch (error) {
  const isResult = task === 'check' && isDamage(error);
  (isResult ? process.stdout : process.stderr).write(messageOf(error));
  process.exitCode = isResult ? 0 : 1;
}
