# Served as /openapi.json, with each file of schemas/ added to components.schemas.
openapi: 3.1.0
info:
  title: bestbasis
  version: "1"
  description: >-
    Finds the best set of options under a constraint, and proves it. Every call is safe to repeat.
    A body may be sent with Content-Encoding gzip. A service with no tokens needs none.
security: [{operator: []}]

paths:
  /v1/experiments:
    post:
      operationId: createExperiment
      summary: Create an experiment
      requestBody:
        required: true
        content:
          application/json: &spec {schema: {$ref: "#/components/schemas/spec"}}
          application/yaml: *spec
      responses:
        "201": {$ref: "#/components/responses/Status", description: Created}
        "200": {$ref: "#/components/responses/Status", description: It exists with the same spec}
        "409": {$ref: "#/components/responses/Error", description: The name is taken by another spec}
        "422": {$ref: "#/components/responses/Error", description: The spec is invalid}
        default: &error {$ref: "#/components/responses/Error"}
    get:
      operationId: listExperiments
      summary: List the experiments
      security: &readers [{operator: []}, {monitor: []}]
      responses:
        "200":
          description: Every experiment's summary
          content:
            application/json:
              schema:
                type: object
                required: [experiments]
                properties:
                  experiments: {type: array, items: {$ref: "#/components/schemas/status"}}
        default: *error

  /v1/experiments/{name}:
    parameters: &name [{name: name, in: path, required: true, schema: {type: string}}]
    get:
      operationId: getStatus
      summary: Show how an experiment is going
      security: *readers
      responses: &status
        "200": {$ref: "#/components/responses/Status"}
        "404": &unknown {$ref: "#/components/responses/Error", description: No such experiment}
        default: *error
    patch:
      operationId: raiseLimits
      summary: Raise the budget or epsilon, or change the arms, and resume an undecided experiment
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                budget: {type: integer, minimum: 1}
                epsilon: {type: number, exclusiveMinimum: 0}
                add: {type: array, description: "New arms, written as in a spec", items: {type: object, required: [id]}}
                retire: {type: array, description: Arms that can no longer be chosen, items: {type: string}}
                pause: {type: array, description: Arms that get no units for now, items: {type: string}}
                resume: {type: array, description: Paused arms that get units again, items: {type: string}}
                reason: &reason {type: string, description: Kept in the record, maxLength: 1000}
      responses: *status
    delete:
      operationId: deleteExperiment
      summary: Remove an experiment and free its name
      responses:
        "200":
          description: Removed
          content:
            application/json:
              schema: {type: object, required: [deleted], properties: {deleted: {type: string}}}
        "404": *unknown
        default: *error

  /v1/experiments/{name}/requests:
    parameters: *name
    get:
      operationId: listRequests
      summary: List the open requests, the oldest first
      security: &servers [{operator: []}, {monitor: []}, {feeder: []}]
      parameters: [&cursor {name: cursor, in: query, description: The next of the page before, schema: {type: string}}]
      responses:
        "200":
          description: One page
          content:
            application/json:
              schema:
                type: object
                required: [requests, next, state]
                properties:
                  state: {enum: [running, done, undecided, stopped], description: Tells an experiment that has ended from one with no open request.}
                  requests: {type: array, items: {$ref: "#/components/schemas/request", required: [remaining]}}
                  next: {type: string, description: Empty on the last page.}
                  concealed: {type: boolean, description: A feeder is given an empty list.}
        "404": *unknown
        default: *error

  /v1/experiments/{name}/split:
    parameters: *name
    get:
      operationId: getSplit
      summary: Show the probabilities by which to draw each unit's arm
      security: *servers
      responses:
        "200":
          description: The present split. After the end it names the chosen arms
          content:
            application/json:
              schema: {$ref: "#/components/schemas/split"}
        "403": {$ref: "#/components/responses/Error", description: The experiment conceals it from feeders}
        "404": *unknown
        "409": {$ref: "#/components/responses/Error", description: The experiment's sampling is not split}
        default: *error

  /v1/experiments/{name}/assign:
    parameters: *name
    post:
      operationId: assignUnit
      summary: Draw a unit's arm. The same unit always gets the same one
      security: &feeders [{operator: []}, {feeder: []}, {site: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [unit]
              additionalProperties: false
              properties:
                unit: {type: [string, number]}
                group: {type: [string, number]}
                stratum: {type: [string, number], description: "The arms stay balanced within it. A token with one stratum may leave it out."}
                covariate: {type: number}
      responses:
        "200":
          description: The assignment, already durable
          content:
            application/json:
              schema:
                type: object
                required: [arm, counted]
                properties:
                  arm: {type: [string, "null"]}
                  counted: {type: boolean, description: "False if no place was open, and the arm is the fallback."}
        "404": *unknown
        "409": {$ref: "#/components/responses/Error", description: "The unit is enrolled in another group, or the experiment is passive"}
        default: *error

  /v1/experiments/{name}/stop:
    parameters: *name
    post:
      operationId: stopExperiment
      summary: End an experiment now
      requestBody: &reasoned
        content:
          application/json:
            schema: {type: object, properties: {reason: *reason}}
      responses: *status

  /v1/experiments/{name}/resume:
    parameters: *name
    post:
      operationId: resumeExperiment
      summary: Undo a stop
      requestBody: *reasoned
      responses: *status

  /v1/experiments/{name}/close:
    parameters: *name
    post:
      operationId: closeExperiment
      summary: Take no new units, wait for the outcomes of the others, count them all, and end
      requestBody: *reasoned
      responses: *status

  /v1/experiments/{name}/reconcile:
    parameters: *name
    post:
      operationId: reconcileAllocations
      summary: After a restore, supply the allocations made since the backup, so that units can be assigned again
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [units]
              additionalProperties: false
              properties:
                reason: *reason
                units:
                  type: array
                  description: An empty list confirms that there were none.
                  items:
                    type: object
                    required: [unit, arm]
                    additionalProperties: false
                    properties:
                      unit: {type: [string, number]}
                      arm: {type: [string, number]}
                      stratum: {type: [string, number]}
                      time: {type: string, format: date-time}
      responses: *status

  /v1/experiments/{name}/units:
    parameters: *name
    get:
      operationId: listUnits
      summary: The allocation list, in the order assigned
      security: &listers [{operator: []}, {monitor: []}, {site: []}]
      parameters: [*cursor, &format {name: format, in: query, schema: {enum: [json, csv], default: json}}]
      responses:
        "200":
          description: One page of up to 1,000, or as CSV the whole list
          content:
            application/json:
              schema:
                type: object
                required: [units, next]
                properties:
                  units: {type: array, items: &unit {$ref: "#/components/schemas/unit"}}
                  next: &next {type: string, description: Empty on the last page.}
            text/csv: {}
        "404": *unknown
        default: *error

  /v1/experiments/{name}/units/{id}:
    parameters:
      - {name: name, in: path, required: true, schema: {type: string}}
      - {name: id, in: path, required: true, description: "Any text, percent-encoded", schema: {type: string}}
    get:
      operationId: getUnit
      summary: One row of the allocation list
      security: *listers
      parameters: [*format]
      responses:
        "200":
          description: The unit
          content:
            application/json: {schema: *unit}
            text/csv: {}
        "404": &noUnit {$ref: "#/components/responses/Error", description: No such experiment or unit}
        default: *error
    delete:
      operationId: eraseUnit
      summary: Remove a unit's id, and keep its arm and outcome
      requestBody: *reasoned
      responses:
        "200":
          description: Erased
          content:
            application/json:
              schema: {type: object, required: [erased], properties: {erased: {type: string}}}
        "404": *noUnit
        default: *error

  /v1/experiments/{name}/audit:
    parameters: *name
    get:
      operationId: listAudit
      summary: The audit trail, the oldest entry first
      security: *readers
      parameters: [*cursor, *format]
      responses:
        "200":
          description: One page of up to 1,000, or as CSV the whole trail
          content:
            application/json:
              schema:
                type: object
                required: [events, next]
                properties:
                  events: {type: array, items: {$ref: "#/components/schemas/audit"}}
                  next: *next
            text/csv: {}
        "404": *unknown
        default: *error

  /v1/experiments/{name}/export:
    parameters: *name
    get:
      operationId: exportRecord
      summary: Download the spec, every round and the result
      security: *readers
      parameters: [*format]
      responses:
        "200":
          description: The export, which bestbasis verify checks. As JSON it holds any audit trail, without ids and reasons
          content:
            application/json:
              schema:
                type: object
                required: [spec, rounds, result]
                properties:
                  spec: {$ref: "#/components/schemas/spec"}
                  rounds: {type: array}
                  result: {$ref: "#/components/schemas/status"}
            text/csv: {}
        "404": *unknown
        default: *error

  /v1/experiments/{name}/report:
    parameters: *name
    get:
      operationId: getReport
      summary: Download the result as it stands, as one HTML file
      security: *readers
      responses:
        "200":
          description: A page with no script and no outside file
          content:
            text/html: {}
        "404": *unknown
        default: *error

  /v1/observations:
    post:
      operationId: postObservations
      summary: Report rewards, totals, exposures, conversions or withdrawals
      security: *feeders
      requestBody:
        required: true
        content:
          application/json:
            schema:
              oneOf:
                - &observation {$ref: "#/components/schemas/observation"}
                - {type: array, items: *observation}
          application/x-ndjson: {schema: *observation}
      responses:
        "200": {$ref: "#/components/responses/Receipt"}
        "422": {$ref: "#/components/responses/Receipt", description: All were rejected}
        default: *error

  /v1/backup:
    get:
      operationId: backUp
      summary: Download this instance's store
      responses:
        "200": {description: A file for bestbasis restore, content: {application/gzip: {}}}
        default: *error

  /openapi.json:
    get:
      operationId: getOpenAPI
      summary: This document
      security: &all [{operator: []}, {monitor: []}, {feeder: []}, {site: []}]
      responses:
        "200": {description: OpenAPI 3.1, content: {application/json: {}}}
        default: *error

  /schemas/{file}:
    get:
      operationId: getSchema
      summary: The JSON Schema of the spec or of a message
      security: *all
      parameters:
        - {name: file, in: path, required: true, schema: {enum: [audit.json, observation.json, rejected.json, request.json, spec.json, split.json, status.json, unit.json]}}
      responses:
        "200": {description: JSON Schema 2020-12, content: {application/schema+json: {}}}
        default: *error

  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics of this instance
      security: *readers
      responses:
        "200": {description: The text format, content: {text/plain: {}}}
        default: *error

  /healthz:
    get:
      operationId: checkHealth
      summary: Whether the process is up
      security: []
      responses:
        "200": &ok {description: It is, content: {application/json: {}}}

  /readyz:
    get:
      operationId: checkReadiness
      summary: Whether the store and the broker are usable
      security: []
      responses:
        "200": *ok
        "503": {$ref: "#/components/responses/Error", description: Not ready. An operator is told why}

components:
  securitySchemes:
    operator: {type: http, scheme: bearer, description: "BESTBASIS_TOKEN, or a named token with this role"}
    monitor: {type: http, scheme: bearer, description: A named token that can only read}
    feeder: {type: http, scheme: bearer, description: "BESTBASIS_FEED_TOKEN, or a named token with this role. It sees no estimate"}
    site: {type: http, scheme: bearer, description: A named token for the units of some strata}
  schemas: {}
  responses:
    Status:
      description: The experiment's status
      content:
        application/json: {schema: {$ref: "#/components/schemas/status"}}
    Receipt:
      description: What became of the messages, once they are durable and applied
      content:
        application/json:
          schema:
            type: object
            required: [accepted, duplicate, late, rejected]
            properties:
              accepted: {type: integer}
              duplicate: {type: integer}
              late: {type: integer}
              rejected:
                type: array
                items:
                  type: object
                  required: [index, reason]
                  properties:
                    index: {type: integer, description: The message's position from 0.}
                    reason: {type: string}
    Error:
      description: A refusal. After 429 or 503, wait and send the same call again
      headers:
        Retry-After: {description: "Seconds to wait, with 429 and 503", schema: {type: integer}}
      content:
        application/json:
          schema: {type: object, required: [error], properties: {error: {type: string}}}
