// Writes the manual page and the completions under the folder given, which stands for /usr/share.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { COMMANDS, GROUPS } from '../dist/cli/commands.js';
import { completions } from './completions.js';
import { manual } from './manual.js';

const project = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));
const { bash, zsh, fish } = completions(COMMANDS, GROUPS);
const files = {
  'man/man1/ssdwatch.1.gz': gzipSync(manual(COMMANDS, project)),
  'bash-completion/completions/ssdwatch': bash,
  'zsh/vendor-completions/_ssdwatch': zsh,
  'fish/vendor_completions.d/ssdwatch.fish': fish,
};
for (const [name, content] of Object.entries(files)) {
  const path = join(process.argv[2], name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}
