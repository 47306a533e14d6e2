// Runs before each test file in a process that has run others. Only the libraries stay loaded.
import fc from 'fast-check';
import { vi } from 'vitest';

vi.useRealTimers();
vi.restoreAllMocks();
vi.unstubAllEnvs();
vi.unstubAllGlobals();
vi.resetModules();
fc.resetConfigureGlobal();
