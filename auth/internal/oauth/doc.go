// Package oauth does the stateless wire work of an OAuth client: challenges,
// discovery, registration and grants.
//
// It accepts any harmless spelling from the other side and is strict wherever
// a secret could go astray. No error it returns holds a secret, a raw response
// body or a control character.
package oauth
