// Submits the form without reloading the page, to preserve the focus and the scroll position.

const form = document.querySelector('form')!;
const summary = document.querySelector('#summary')!;
let pending = Promise.resolve();

async function send(body: URLSearchParams): Promise<void> {
  const response = await fetch('/', { method: 'POST', body });
  const text = await response.text();
  if (!response.ok) throw new Error(text);
  const page = new DOMParser().parseFromString(text, 'text/html');
  const focused = document.activeElement?.id;
  for (const part of ['#top', '#main']) document.querySelector(part)!.replaceWith(page.querySelector(part)!);
  // Screen readers announce a live region only if its element stays in the page, so replace just its children.
  summary.replaceChildren(...page.querySelector('#summary')!.childNodes);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  if (body.get('action')?.startsWith('show:'))
    document.querySelector('#details')!.scrollIntoView({ block: 'nearest' });
}

form.addEventListener('submit', (event) => {
  event.preventDefault();
  const body = new URLSearchParams();
  for (const [name, value] of new FormData(form, event.submitter))
    if (typeof value === 'string') body.set(name, value);
  form.setAttribute('aria-busy', 'true');
  pending = pending
    .then(() => send(body))
    .catch((error: Error) => {
      summary.textContent = `The action failed: ${error.message}. Check that "lrplus demo --web" is still running, and reload.`;
    })
    .finally(() => form.removeAttribute('aria-busy'));
});
