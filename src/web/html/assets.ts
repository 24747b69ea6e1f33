import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const own = (name: string): URL => new URL(`../browser/${name}`, import.meta.url);
const library = (name: string): string => createRequire(import.meta.url).resolve(`uplot/dist/${name}`);

const FILES = {
  'style.css': [library('uPlot.min.css'), ...['base.css', 'page.css', 'figures.css', 'print.css'].map(own)],
  'uplot.js': [library('uPlot.iife.min.js')],
  'axes.js': [own('axes.js')],
  'charts.js': [own('charts.js')],
  'live.js': [own('live.js')],
};

type AssetName = keyof typeof FILES;
export const ASSET_NAMES = Object.keys(FILES) as AssetName[];

export function readAsset(name: AssetName): string {
  return FILES[name].map((file) => readFileSync(file, 'utf8')).join('\n');
}

/** Nothing may be loaded or run but the scripts and styles named. */
export function securityPolicy(scripts: string, styles: string): string {
  return `default-src 'none'; script-src ${scripts}; style-src ${styles}; img-src data:; base-uri 'none'; form-action 'none'`;
}
