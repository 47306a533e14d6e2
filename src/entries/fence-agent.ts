import { main } from '../fence/main.ts';

void main(process.argv.slice(2));
