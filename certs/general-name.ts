import { type Element, explicit, implicit, malformed } from './der.js';
import { Name } from './name.js';

export type GeneralName =
  | { readonly form: 'dns' | 'email' | 'uri'; readonly text: string }
  | { readonly form: 'ip'; readonly bytes: Buffer }
  | { readonly form: 'directory'; readonly name: Name }
  | { readonly form: 'otherName' | 'x400Address' | 'ediPartyName' | 'registeredID' };

function readAscii({ content }: Element): string {
  return content.every((byte) => byte < 0x80) ? content.toString('latin1') : malformed('a name is not ASCII');
}

export function readGeneralName(element: Element): GeneralName {
  switch (element.tag) {
    case explicit(0):
      element.fields(element.tag).next().oid();
      return { form: 'otherName' };
    case implicit(1):
      return { form: 'email', text: readAscii(element) };
    case implicit(2):
      return { form: 'dns', text: readAscii(element).toLowerCase() };
    case explicit(3):
      return { form: 'x400Address' };
    case explicit(4):
      return { form: 'directory', name: new Name(element.inner()) };
    case explicit(5):
      return { form: 'ediPartyName' };
    case implicit(6):
      return { form: 'uri', text: readAscii(element) };
    case implicit(7):
      return { form: 'ip', bytes: element.content };
    case implicit(8):
      return { form: 'registeredID' };
    default:
      return malformed('a GeneralName has an unknown type');
  }
}

export function textsOf(names: readonly GeneralName[], form: 'dns' | 'uri'): string[] {
  return names.flatMap((name) => (name.form === form ? name.text : []));
}

/** Labels may have letters, digits and hyphens, and also underscores, which private PKIs use. */
export function isDnsName(text: string): boolean {
  return text.length <= 253 && /^[\w-]{1,63}(\.[\w-]{1,63})*$/.test(text);
}
