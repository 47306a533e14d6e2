// Bundled, and run in a guest.
import { changeMembers } from './member-changes.ts';
import { withScope } from './scope.ts';

void withScope((scope) => changeMembers(scope, 'dm')).then(() => console.log('done'));
