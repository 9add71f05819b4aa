// The API's reference. Its calls go to this page's folder, whatever prefix a proxy has given it.
"use strict";

const folder = new URL(".", location).href;
fetch("openapi.json").then((response) => response.json()).then((document) => SwaggerUIBundle({
  spec: { ...document, servers: [{ url: folder.slice(0, -1) }] },
  dom_id: "#reference", deepLinking: true, validatorUrl: null,
}));
