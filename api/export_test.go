package api

// ExportFormat names the fixtures that -write-fixtures writes.
const ExportFormat = newestFormat
