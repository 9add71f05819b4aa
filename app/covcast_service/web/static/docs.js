"use strict";
SwaggerUIBundle({ url: new URL("openapi.json", location).href, dom_id: "#reference", deepLinking: true, validatorUrl: null });
