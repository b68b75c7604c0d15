import { PLACES } from './graph.js';

// No information is conveyed by colour alone: a symbol, a word or a dash pattern always repeats it.
export const STYLE = `
*{box-sizing:border-box}
body{margin:0;font:14px/1.35 system-ui,sans-serif;color:#1b1f24;background:#fff}
form{max-width:1500px;margin:auto;padding:8px 16px}
form[aria-busy]{cursor:progress}
form[aria-busy] #summary{opacity:.6}
h1{font-size:20px;margin:0}
h2{font-size:15px;margin:0 0 6px}
h3{font-size:14px;margin:10px 0 4px}
p{margin:0 0 6px}
.quiet{color:#535b66}
button,select{font:inherit;color:inherit;background:#fff;border:1px solid #6b7480;border-radius:5px;min-height:26px;padding:1px 9px;cursor:pointer}
button:hover{background:#e9edf2}
button[aria-pressed=true]{font-weight:700;border-color:#1b1f24;box-shadow:0 0 0 2px #1b1f24;background:#e9edf2}
:focus-visible{outline:3px solid #0b57d0;outline-offset:3px}
header,.controls,.row{display:flex;flex-wrap:wrap;gap:4px 20px;justify-content:space-between;align-items:center}
.controls{align-items:end;justify-content:start}
fieldset{display:flex;flex-wrap:wrap;gap:6px;border:0;margin:0;padding:0;min-width:0}
legend{padding:0 0 3px;font-size:13px;color:#535b66}
#summary{margin:8px 0;padding:7px 12px;min-height:34px;background:#eef3fb;border-left:4px solid #0b57d0}
main{display:grid;gap:12px 22px;grid-template-columns:repeat(3,minmax(0,1fr))}
.bad{background:#fdeeed}
.bad b{color:#a8180f}

.graph{position:relative;height:590px}
.graph>svg{position:absolute;width:100%;height:100%}
.graph polyline{vector-effect:non-scaling-stroke}
.legend{position:absolute;right:0;top:0;margin:0;padding:6px 0;list-style:none;font-size:13px;line-height:1.7}
.band{fill:none;stroke:#e4e8ed;stroke-width:12}
.line{fill:none;stroke-width:2.5}
.line.chosen{stroke-width:5}
.line.alpha{stroke:#0061a8}
.line.beta{stroke:#b34700;stroke-dasharray:12 5}
.line.both{stroke:#00795a;stroke-dasharray:4 4}
.line.direct{stroke:#97408b;stroke-dasharray:14 4 3 4}
.line.plain{stroke:#444;stroke-dasharray:1.5 6}
.node,.edge{position:absolute;transform:translate(-50%,-50%);white-space:nowrap;font-size:13px}
.node{display:grid;gap:2px;width:31.5%;padding:4px 0;text-align:center;background:#fff;border:1.5px solid #1b1f24;border-radius:7px}
.node.bad,.edge.bad{background:#fdeeed;border:2px dashed #a8180f}
.node.bad>b{text-decoration:line-through}
.node.bad button{padding:1px 4px}
.edge{border-radius:13px}
${PLACES}

.clients{list-style:none;margin:0;padding:0;display:grid;gap:6px}
.clients li{display:grid;gap:3px;padding:7px 10px;border:1px solid #c5ccd4;border-radius:7px}
.clients li.bad{border:2px dashed #a8180f;padding:6px 9px}
.clients .row{column-gap:8px}
.verdict{overflow-wrap:anywhere}
.clients .quiet{font-size:13px}
.key{width:36px;height:4px;margin-right:8px;vertical-align:middle}
.bytes{display:grid;grid-template-columns:minmax(0,1fr) 14em;gap:8px;align-items:center;font-size:13px}
.bytes svg{width:100%;height:12px;fill:#9aa7b5}
.bytes .message{fill:#1b1f24}
.bytes span{text-align:right;white-space:nowrap}

.steps{margin:0;padding-left:22px}
.steps li{padding:2px 4px}
.steps p{margin:2px 0;overflow-wrap:anywhere}
table{width:100%;border-collapse:collapse;font-size:13px}
th,td{padding:2px 4px;text-align:left;vertical-align:top;border-top:1px solid #d8dde3}
td:not(:nth-child(2)){white-space:nowrap}
td .quiet{display:block;font-size:12px;line-height:1.1}

@media (max-width:1150px){
  main{grid-template-columns:repeat(2,minmax(0,1fr))}
}
@media (max-width:760px){
  html{scroll-padding-top:120px}
  form{padding:8px 10px}
  main{grid-template-columns:minmax(0,1fr)}
  #summary{position:sticky;top:0;z-index:1}
  .controls{row-gap:8px}
  .controls button,select,.clients button{min-height:36px}
  .node{font-size:12px;letter-spacing:-.3px}
  .controls{column-gap:10px}
  select{width:190px}
  .edge{padding:1px 5px;font-size:12px}
  .syncing button{min-height:30px}
}
@media (max-width:360px){
  td:not(:first-child){white-space:normal}
}
`;
