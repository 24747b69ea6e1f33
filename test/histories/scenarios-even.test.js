import { testScenariosFrom } from './scenarios.js';

testScenariosFrom(0);
