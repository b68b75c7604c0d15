import fs from 'node:fs';
import path from 'node:path';
import { keygen } from 'lrplus/publisher';
import { lrplus, openssl, tempFolder } from './run.js';

/** Makes a root, an intermediate and a leaf with the openssl command, and a publisher's key, in a new folder. */
export async function opensslPki(t, newKey = 'ec -pkeyopt ec_paramgen_curve:P-256') {
  const cwd = tempFolder(t);
  const make = (name, issuer, ...extensions) => {
    const signer = issuer ? ` -CA ${issuer}.pem -CAkey ${issuer}.key` : '';
    const line = `req -x509 -newkey ${newKey} -nodes -keyout ${name}.key -out ${name}.pem -days 30${signer} -subj`;
    openssl(
      cwd,
      line,
      `/O=Example Ltd/CN=Example ${name}`,
      ...extensions.flatMap((extension) => ['-addext', extension]),
    );
  };
  make('root');
  make('ca', 'root', 'keyUsage=critical,keyCertSign,cRLSign');
  make(
    'leaf',
    'ca',
    'basicConstraints=CA:FALSE',
    'subjectAltName=DNS:localhost,IP:127.0.0.1',
    'extendedKeyUsage=critical,serverAuth',
  );
  const file = (name) => path.join(cwd, name);
  fs.writeFileSync(file('chain.pem'), fs.readFileSync(file('leaf.pem')) + fs.readFileSync(file('ca.pem')));

  const cli = async (line) => {
    const { status, stdout } = await lrplus([...line.split(' '), '--json'], { cwd });
    return { exit: status, ...JSON.parse(stdout) };
  };
  keygen(file('publisher'));
  const publish = async (more = '') => {
    const result = await cli(
      `publish --key publisher.key --feed feed --view example=root.pem --certs ca.pem${more}`,
    );
    await cli('sync --feed feed --publisher publisher.pub --view example --state state');
    return result;
  };
  return { cwd, file, cli, publish };
}
