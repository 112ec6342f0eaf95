# Any number of replicas can serve requests.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tocsin-api
spec:
  replicas: 2
  selector:
    matchLabels: &labels {app.kubernetes.io/name: tocsin, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would set TOCSIN_PORT to a URL.
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: api
          image: tocsin:local
          env:
            - {name: TOCSIN_ROLE, value: api}
            - {name: TOCSIN_CONFIG, value: /etc/tocsin/tocsin.yaml}
            - {name: NUMBA_CACHE_DIR, value: /tmp/numba}
          envFrom: [{secretRef: {name: tocsin}}]
          ports: [{name: http, containerPort: 8000}]
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tocsin, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: tocsin}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: tocsin
spec:
  selector: {app.kubernetes.io/name: tocsin, app.kubernetes.io/component: api}
  ports: [{name: http, port: 8000, targetPort: http}]
