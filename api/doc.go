// Package api holds the values that a program exchanges with the service. They serve alike in a call of package
// pipeline and, as JSON, over HTTP and Kafka.
//
// In the order of an experiment's life:
//
//   - A [Spec] lists the options (arms), the constraint on choosing them, and how good the answer must be.
//     Write one as a literal, or read YAML or JSON with [ParseSpec].
//   - A [Request] asks for samples of an arm, and a [SplitMessage] gives each arm a probability. Or the service gives
//     each unit, such as a patient, an [Assignment], and then keeps a [Unit] and an [AuditEvent] for each change.
//   - An [Observation] reports a reward, and a [Receipt] says what became of it.
//   - A [Status] has the chosen arms, what is proved of them, and any [Warning].
//   - A [Record] is the whole history. [ReadRecord] reads an exported one, and [Record.Verify] recomputes its result.
//
// The package opens no file or connection, and reads no clock.
package api
