import type { Reader, Writer } from '../../shared/base/bytes.js';
import { seal, startContainer, unseal } from '../../shared/update/container.js';
import { damaged } from './pin.js';

/** Holds a second copy of the setting, which survives a damaged state file and a sync by an older release. */
export const LEAF_SETTING_FILE = 'leaf-setting.lrp';

export const LEAF_SETTINGS = [false, true, 'strict'] as const;

/** Whether a client installs leaf status. `strict` also refuses a leaf that no source covers. */
export type LeafSetting = (typeof LEAF_SETTINGS)[number];

export function writeLeafSetting(writer: Writer, setting: LeafSetting): Writer {
  return writer.varint(LEAF_SETTINGS.indexOf(setting));
}

export function readLeafSetting(reader: Reader): LeafSetting {
  const setting = reader.oneOf(LEAF_SETTINGS, 'leaf-status setting');
  reader.end();
  return setting;
}

export function encodeLeafSetting(setting: LeafSetting): Buffer {
  return seal(writeLeafSetting(startContainer('leaf-setting'), setting));
}

export function decodeLeafSetting(bytes: Uint8Array): LeafSetting {
  return readLeafSetting(unseal(bytes, 'leaf-setting', damaged));
}
