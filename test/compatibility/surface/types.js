import ts from 'typescript';
import { ROOT } from '../../helpers/run.js';

const OPPOSITE = { takes: 'gives', gives: 'takes', names: 'names' };

const partsOf = (type) => (type.isUnion() ? type.types : [type]);
const isForeign = (symbol) =>
  symbol?.declarations?.some((node) => node.getSourceFile().fileName.includes('/node_modules/'));

/**
 * Records types member by member, so that unexported types can be renamed or moved without changing the record.
 * Exported classes and other packages' types are recorded by name.
 */
class TypeWalker {
  #checker;
  #surface;
  #classes;
  #open = new Set();

  constructor(checker, surface, classes) {
    this.#checker = checker;
    this.#surface = surface;
    this.#classes = classes;
  }

  walk(type, flow, place) {
    const tags = this.#tagsOf(partsOf(type));
    for (const part of partsOf(type)) {
      if (tags.has(part)) this.#surface.add(flow, place, 'object');
      for (const tag of tags.get(part) ?? ['']) this.#walkOne(part, flow, place + tag);
    }
  }

  /** Labels each object of a union by its discriminant: the first field in which no two share a literal value. */
  #tagsOf(parts) {
    const objects = parts.filter(({ flags }) => flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection));
    const valuesOf = (object, name) => {
      const field = object.getProperty(name);
      const values = field ? partsOf(this.#checker.getTypeOfSymbol(field)) : [];
      return values.every(({ flags }) => flags & ts.TypeFlags.Unit)
        ? values.map((value) => this.#checker.typeToString(value)).filter((value) => value !== 'undefined')
        : [];
    };
    const tag = objects[1]?.getProperties().find(({ name }) => {
      const values = objects.map((object) => valuesOf(object, name));
      return values.every(({ length }) => length > 0) && new Set(values.flat()).size === values.flat().length;
    })?.name;
    const tagged = (object) => [object, valuesOf(object, tag).map((value) => `{${tag}=${value}}`)];
    return new Map(tag ? objects.map(tagged) : []);
  }

  #walkOne(type, flow, place) {
    const checker = this.#checker;
    const add = (alternative) => this.#surface.add(flow, place, alternative);
    if (type.isIntersection()) return type.types.forEach((member) => this.#walkOne(member, flow, place));
    if (type.flags & ts.TypeFlags.TypeParameter) {
      add('generic');
      return this.walk(checker.getBaseConstraintOfType(type) ?? checker.getUnknownType(), flow, place);
    }
    if (!(type.flags & ts.TypeFlags.Object)) return add(checker.typeToString(type));
    if (this.#classes.has(type)) return add(this.#classes.get(type));
    if (
      checker.isTupleType(type) ||
      (isForeign(type.symbol) && !(type.objectFlags & ts.ObjectFlags.Mapped))
    ) {
      add((type.aliasSymbol ?? type.symbol)?.name ?? 'tuple');
      const parameters = type.objectFlags & ts.ObjectFlags.Reference ? checker.getTypeArguments(type) : [];
      // What follows the declared parameters is the type's own `this`.
      for (const [i, each] of parameters.slice(0, type.target?.typeParameters?.length ?? 0).entries())
        this.walk(each, flow, `${place}<${i}>`);
      return;
    }
    if (this.#open.has(type)) return add('recursive');
    this.#open.add(type);
    this.walkMembers(type, flow, place);
    this.#open.delete(type);
  }

  walkMembers(type, flow, place) {
    const checker = this.#checker;
    const isClass = type.symbol.flags & ts.SymbolFlags.Class;
    this.#surface.add(flow, place, type.getCallSignatures().length > 0 ? 'function' : 'object');
    for (const base of type.isClass() ? checker.getBaseTypes(type) : [])
      this.walk(base, flow, `${place} extends`);
    for (const member of type.getProperties()) {
      if (member.name === 'prototype' || member.name.startsWith('#') || (isClass && isForeign(member)))
        continue;
      const at = `${place}.${member.name.replace(/^__@.*/, '[brand]')}`;
      if (member.flags & ts.SymbolFlags.Optional) this.#surface.add(flow, at, 'absent');
      this.walk(checker.getTypeOfSymbol(member), flow, at);
    }
    for (const index of checker.getIndexInfosOfType(type)) this.walk(index.type, flow, `${place}[key]`);
    for (const [i, signature] of [...type.getCallSignatures(), ...type.getConstructSignatures()].entries())
      this.#walkSignature(signature, flow, i === 0 ? place : `${place} overload ${i}`);
  }

  #walkSignature(signature, flow, place) {
    this.#surface.add(flow, place, 'function');
    for (const [i, parameter] of signature.parameters.entries()) {
      const at = `${place}(${i})`;
      if (this.#checker.isOptionalParameter(parameter.valueDeclaration))
        this.#surface.add(OPPOSITE[flow], at, 'absent');
      this.walk(this.#checker.getTypeOfSymbol(parameter), OPPOSITE[flow], at);
    }
    this.walk(signature.getReturnType(), flow, `${place}()`);
  }
}

/** Adds every export of the declaration files to `surface`. `entries` maps each entry point's name to its file. */
export function addTypes(surface, entries) {
  const program = ts.createProgram(Object.values(entries), {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2023.d.ts'],
    types: ['node'],
    typeRoots: [`${ROOT}/node_modules/@types`],
  });
  const checker = program.getTypeChecker();
  const exported = Object.entries(entries).flatMap(([entry, file]) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))).map((alias) => ({
      place: `${entry} ${alias.name}`,
      name: alias.name,
      isTypeOnly: ts.isTypeOnlyExportDeclaration(alias.declarations[0]),
      symbol: alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias,
    })),
  );
  const classes = new Map(
    exported
      .filter(({ symbol }) => symbol.flags & ts.SymbolFlags.Class)
      .map(({ name, symbol }) => [checker.getDeclaredTypeOfSymbol(symbol), name]),
  );
  const walker = new TypeWalker(checker, surface, classes);
  for (const { place, symbol, isTypeOnly } of exported) {
    if (symbol.flags & ts.SymbolFlags.Value && !isTypeOnly)
      walker.walk(checker.getTypeOfSymbol(symbol), 'gives', place);
    if (!(symbol.flags & ts.SymbolFlags.Type)) continue;
    const declared = checker.getDeclaredTypeOfSymbol(symbol);
    if (classes.has(declared)) walker.walkMembers(declared, 'gives', `${place} instance`);
    else walker.walk(declared, 'names', place);
  }
}
