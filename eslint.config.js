import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

// A message is for people, and may be reworded. Code that reads one would then break without a sign.
const isText = (node) =>
  `:matches([${node}.callee.name='messageOf'], [${node}.property.name=/^(message|problem)$/], [${node}.name='message'])`;
const SEARCH = 'includes|startsWith|endsWith|indexOf|lastIndexOf|search|match|matchAll';
const textMatches = [
  `CallExpression[callee.property.name=/^(${SEARCH})$/]${isText('callee.object')}`,
  `CallExpression[callee.property.name=/^replace(All)?$/]${isText('callee.object')}:not([callee.object.name])`,
  `CallExpression[callee.property.name=/^(test|exec)$/]${isText('arguments.0')}`,
  `BinaryExpression[operator=/^[!=]==$/][right.value=type(string)]${isText('left')}`,
].map((selector) => ({ selector, message: "Decide by the error's class or code, not by its text." }));

export default defineConfig(
  { ignores: ['dist', 'build', 'native/build'] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      'no-restricted-syntax': ['error', ...textMatches],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // Such an import loads the file, and with it perhaps a large library.
      '@typescript-eslint/no-import-type-side-effects': 'error',
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  {
    // The protocol also runs in the simulator, so the outside world reaches it only through its ports.
    files: ['src/base/**/*.ts', 'src/protocol/**/*.ts'],
    rules: {
      'no-restricted-globals': ['error', 'Date', 'setTimeout', 'setInterval', 'process', 'performance'],
      'no-restricted-properties': ['error', { object: 'Math', property: 'random' }],
    },
  },
);
