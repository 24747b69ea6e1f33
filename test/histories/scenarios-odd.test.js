import { testScenariosFrom } from './scenarios.js';

testScenariosFrom(1);
