import { once } from 'node:events';
import http2 from 'node:http2';
import https from 'node:https';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';

// A program that does not import lrplus. For each line of input it makes one request with the library named by its
// first argument, reusing connections, and prints the response or the error.

const [library, port, proxy] = process.argv.slice(2);
const url = `https://localhost:${port}/`;
const httpsGet = (agent) => async () => text((await once(https.get(url, { agent }), 'response'))[0]);

async function axiosGet(options) {
  const { default: axios } = await import('axios');
  return async () => (await axios.get(url, options)).data;
}

async function gotGet(options) {
  const { default: got } = await import('got');
  return () => got(url, { retry: { limit: 0 }, ...options }).text();
}

const LIBRARIES = {
  https: () => httpsGet(),
  fetch: () => async () => (await fetch(url)).text(),
  'cloned Request': () => async () => (await fetch(new Request(url).clone())).text(),
  http2() {
    let session;
    return () => {
      if (!session || session.destroyed) session = http2.connect(url).on('error', () => {});
      return text(session.request());
    };
  },
  axios: () => axiosGet({}),
  'axios over HTTP/2': () => axiosGet({ httpVersion: 2 }),
  'axios with HTTPS_PROXY'() {
    Object.assign(process.env, { HTTPS_PROXY: proxy, no_proxy: '', NO_PROXY: '' });
    return axiosGet({});
  },
  got: () => gotGet({}),
  'got over HTTP/2': () => gotGet({ http2: true }),
  'https-proxy-agent': async () => httpsGet(new (await import('https-proxy-agent')).HttpsProxyAgent(proxy)),
  async ws() {
    const { WebSocket } = await import('ws');
    return async () => {
      const socket = new WebSocket(url.replace('https', 'wss')).on('error', () => {});
      return String((await once(socket, 'message'))[0]);
    };
  },
  async 'grpc-js'() {
    const { Client, credentials } = await import('@grpc/grpc-js');
    const client = new Client(`ipv4:127.0.0.1:${port}`, credentials.createSsl(), {
      'grpc.ssl_target_name_override': 'localhost',
      'grpc.enable_http_proxy': 0,
    });
    return () =>
      new Promise((resolve, reject) =>
        client.makeUnaryRequest(
          '/test/Call',
          (each) => Buffer.from(each),
          String,
          'hello',
          (error, answer) => (error ? reject(error) : resolve(answer)),
        ),
      );
  },
  async 'AWS SDK'() {
    process.env.AWS_EC2_METADATA_DISABLED = 'true';
    const { GetObjectCommand, S3Client } = await import('@aws-sdk/client-s3');
    const client = new S3Client({
      endpoint: url,
      region: 'us-east-1',
      defaultsMode: 'standard',
      forcePathStyle: true,
      maxAttempts: 1,
      credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
    });
    return async () =>
      (await client.send(new GetObjectCommand({ Bucket: 'b', Key: 'k' }))).Body.transformToString();
  },
  async pg() {
    const { Pool } = await import('pg');
    const pool = new Pool({ host: 'localhost', port, user: 'test', database: 'postgres', ssl: true });
    pool.on('error', () => {});
    return async () => (await pool.query("select 'served' as answer")).rows[0].answer;
  },
};

const failure = (error) => (error.cause ? failure(error.cause) : `${error.code}: ${error.message}`);
const request = await LIBRARIES[library]();
for await (const _ of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await request().catch(failure)));
}
process.exit();
